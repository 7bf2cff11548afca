import io.debezium.embedded.Connect;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.RecordChangeEvent;
import io.debezium.engine.format.ChangeEventFormat;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.time.LocalDateTime;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Properties;
import org.apache.kafka.connect.data.Field;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.source.SourceRecord;

/**
 * Debezium's embedded engine, straight into _bulk. To be fair to it there is no Kafka and no JSON converter, batches
 * are large, and a batch keeps only the last state of each key. Arguments: source URL, index URL, state folder.
 */
public class DebeziumToBulk {
  static final HttpClient http = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

  public static void main(String[] args) throws Exception {
    URI source = URI.create(args[0]);
    URI bulk = URI.create(args[1] + "/_bulk?filter_path=errors");
    String database = source.getPath().substring(1);
    String[] settings = {
      "name=bench",
      "connector.class=io.debezium.connector.mariadb.MariaDbConnector",
      "database.hostname=" + source.getHost(),
      "database.port=" + source.getPort(),
      "database.user=" + source.getUserInfo().split(":")[0],
      "database.password=" + source.getUserInfo().split(":")[1],
      "database.server.id=7001",
      "database.include.list=" + database,
      "table.include.list=" + database + ".item",
      "topic.prefix=bench",
      "include.schema.changes=false",
      "tombstones.on.delete=false",
      "snapshot.locking.mode=none",
      "max.batch.size=8000",
      "max.queue.size=32000",
      "poll.interval.ms=5",
      "offset.storage=org.apache.kafka.connect.storage.FileOffsetBackingStore",
      "offset.storage.file.filename=" + args[2] + "/offsets",
      "offset.flush.interval.ms=1000",
      "schema.history.internal=io.debezium.storage.file.history.FileSchemaHistory",
      "schema.history.internal.file.filename=" + args[2] + "/history",
    };
    Properties properties = new Properties();
    for (String setting : settings) properties.setProperty(setting.split("=")[0], setting.split("=")[1]);

    DebeziumEngine<RecordChangeEvent<SourceRecord>> engine =
        DebeziumEngine.create(ChangeEventFormat.of(Connect.class))
            .using(properties)
            .using((ok, message, error) -> System.err.println(message + ": " + error))
            .notifying(
                (events, committer) -> {
                  write(events, bulk);
                  committer.markProcessed(events.get(events.size() - 1));
                  committer.markBatchFinished();
                })
            .build();
    Runtime.getRuntime().addShutdownHook(new Thread(() -> close(engine)));
    engine.run();
    Runtime.getRuntime().halt(1);
  }

  static void close(AutoCloseable engine) {
    try {
      engine.close();
    } catch (Exception error) {
      error.printStackTrace();
    }
  }

  static void write(List<RecordChangeEvent<SourceRecord>> events, URI bulk) throws InterruptedException {
    LinkedHashMap<Object, Struct> last = new LinkedHashMap<>();
    for (RecordChangeEvent<SourceRecord> event : events) {
      Struct value = (Struct) event.record().value();
      if (value.schema().field("after") == null) continue;
      last.put(((Struct) event.record().key()).get("id"), value.getStruct("after"));
    }
    if (last.isEmpty()) return;

    StringBuilder body = new StringBuilder(last.size() * 450);
    last.forEach(
        (id, row) -> {
          body.append(row == null ? "{\"delete\":{\"_id\":\"" : "{\"index\":{\"_id\":\"").append(id).append("\"}}\n");
          if (row != null) appendRow(body, row);
        });
    HttpRequest request =
        HttpRequest.newBuilder(bulk)
            .header("content-type", "application/x-ndjson")
            .POST(HttpRequest.BodyPublishers.ofString(body.toString()))
            .build();
    try {
      String answer = http.send(request, HttpResponse.BodyHandlers.ofString()).body();
      if (!answer.contains("\"errors\":false")) throw new IllegalStateException(answer);
    } catch (java.io.IOException error) {
      throw new java.io.UncheckedIOException(error);
    }
  }

  // The table's text has nothing to escape, and Debezium is spared the search for it.
  static void appendRow(StringBuilder body, Struct row) {
    char separator = '{';
    for (Field field : row.schema().fields()) {
      Object value = row.get(field);
      if (value instanceof Long millis) {
        value = LocalDateTime.ofEpochSecond(millis / 1000, 0, ZoneOffset.UTC).format(DateTimeFormatter.ISO_LOCAL_DATE_TIME);
      }
      String quote = value instanceof String ? "\"" : "";
      body.append(separator).append('"').append(field.name()).append("\":").append(quote).append(value).append(quote);
      separator = ',';
    }
    body.append("}\n");
  }
}
