import type { Connection, ResultSetHeader, RowDataPacket } from 'mysql2/promise';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { sharedSink, sharedSource } from '../servers/index.js';
import { differences } from '../helpers/oracle.js';
import { eventually, writePipeline, type TestPipeline } from '../helpers/rowtide.js';
import { ask } from '../helpers/search.js';
import { lacksSharedData, loadSakila } from '../helpers/shared-data.js';

const database = 'sakila_plain';
const indexOf = (table: string) => `sakila-${table}`;

const plainChanges = [
  "INSERT INTO actor (first_name, last_name) VALUES ('ZOË', 'O''HARA \\\\ \"JR\"')",
  // Triggers copy each change of a film into film_text.
  `INSERT INTO film (title, release_year, language_id, rating, special_features)
     VALUES ('SPRING TIDE', 2024, 1, 'PG-13', 'Trailers,Deleted Scenes')`,
  "UPDATE film SET rental_rate = rental_rate + 0.01, special_features = '', description = NULL WHERE film_id <= 100",
  'UPDATE film_category SET category_id = category_id % 16 + 1 WHERE film_id <= 200',
  'UPDATE staff SET picture = IF(picture IS NULL, UNHEX(REPEAT("00FF", 5000)), NULL)',
  'UPDATE customer SET active = NOT active, email = NULL WHERE customer_id % 7 = 0',
  'UPDATE payment SET amount = amount * 1.1, payment_date = payment_date + INTERVAL 1 DAY WHERE payment_id % 3 = 0',
  'DELETE FROM film_actor WHERE actor_id = 2',
  'DELETE FROM payment WHERE customer_id = 9',
];

// MariaDB logs only the first row of each: the storage engine changes the rest.
const cascadingChanges = [
  // Into the primary keys of film_actor and film_category, and into a column of inventory.
  'UPDATE actor SET actor_id = 900 WHERE actor_id = 1',
  'UPDATE film SET film_id = film_id + 2000 WHERE film_id <= 5',
  'UPDATE category SET category_id = 99 WHERE category_id = 3',
  // Into thousands of rows, and into tables that refer to each other.
  'UPDATE staff SET staff_id = 7 WHERE staff_id = 2',
  'UPDATE store SET store_id = 5 WHERE store_id = 1',
  'UPDATE language SET language_id = 40 WHERE language_id = 1',
  'UPDATE country SET country_id = 500 WHERE country_id = 44',
  // ON DELETE SET NULL, in payment.
  'DELETE FROM rental WHERE rental_id <= 50',
];

const changesWhileStopped = [
  'UPDATE customer SET customer_id = 700 WHERE customer_id = 1',
  'UPDATE customer SET customer_id = 1 WHERE customer_id = 2',
  'UPDATE rental SET return_date = NULL WHERE customer_id = 700',
  'UPDATE actor SET actor_id = 1 WHERE actor_id = 900',
  'DELETE FROM film_actor WHERE actor_id = 1 AND film_id < 500',
  'DELETE FROM rental WHERE customer_id = 1',
  "UPDATE address SET address2 = 'Quay 4' WHERE address_id <= 20",
];

// Each test goes on from the state that the one before it left.
describe.skipIf(lacksSharedData('sakila'))('every table of Sakila equals its index', () => {
  let connection: Connection;
  let tables: string[];
  let pipeline: TestPipeline;

  beforeAll(async () => {
    const source = sharedSource();
    await loadSakila(source, database);
    connection = await source.connect(database);
    const [rows] = await connection.query<RowDataPacket[]>("SHOW FULL TABLES WHERE Table_type = 'BASE TABLE'");
    tables = rows.map((row) => row.Tables_in_sakila_plain);
    pipeline = writePipeline({
      source: { url: source.url(database) },
      sink: { url: sharedSink().url },
      indexes: Object.fromEntries(
        tables.map((table) => [indexOf(table), { table, include: table === 'staff' ? ['password'] : [] }]),
      ),
    });
  });
  afterAll(() => connection.end());

  async function apply(statements: string[]) {
    for (const sql of statements) {
      const [result] = await connection.query<ResultSetHeader>(sql);
      expect(result.affectedRows, sql).toBeGreaterThan(0);
    }
  }

  async function expectEqual(table: string) {
    const found = await differences({ connection, database, table, sinkUrl: sharedSink().url, index: indexOf(table) });
    expect(found.slice(0, 10), `${found.length} differences`).toEqual([]);
  }

  test('after the first load', async () => {
    await pipeline.sync();

    // Before the oracle, which refreshes: --until-synced promises that the documents are searchable already.
    expect(await ask(sharedSink(), 'GET', `/${indexOf('payment')}/_count`)).toMatchObject({ count: 16_049 });
    expect(tables).toHaveLength(16);
    for (const table of tables) await expectEqual(table);
  });

  test('after changes and cascades that it follows live', async () => {
    const rowtide = pipeline.run();
    await rowtide.waitForLog('Following the binlog');
    await apply([...plainChanges, ...cascadingChanges]);

    await eventually(async () => {
      for (const table of tables) await expectEqual(table);
    });
    expect(await rowtide.stop()).toMatchObject({ code: 0 });
  });

  test('after changes and cascades that were made while it was stopped', async () => {
    await apply(changesWhileStopped);
    await pipeline.sync();

    for (const table of tables) await expectEqual(table);
  });
});
