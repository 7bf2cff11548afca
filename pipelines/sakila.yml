# Films of MySQL's Sakila sample database, each with its language, categories, cast, and copies with their store.
source:
  url: ${SOURCE_URL:-mysql://rowtide:secret@127.0.0.1:3306/sakila}
sink:
  url: ${SINK_URL:-http://127.0.0.1:9200}
indexes:
  actors:
    table: actor
  films:
    table: film
    exclude: [last_update]
    embed:
      # Two foreign keys lead from film to language, so the match has to be named.
      language: { one: language, match: { language_id: language_id }, columns: [name] }
      categories: { many: category, through: film_category, value: name, order: [name] }
      cast: { many: actor, through: film_actor, exclude: [last_update], order: [last_name] }
      copies:
        many: inventory
        columns: [inventory_id, store_id]
        embed:
          store: { one: store, exclude: [last_update] }
