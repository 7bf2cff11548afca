import { describe, expect, test } from 'vitest';
import { Workshop, type Suite } from './workshop.js';

export const merging: Suite = (source) =>
  describe('merged tables', () => {
    test('share an index without a collision, with those that appear later and without those that go', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE kind (id INT PRIMARY KEY, name TEXT); INSERT INTO kind VALUES (1, 'old');
         CREATE DATABASE $db_a; CREATE TABLE $db_a.log_1 (id INT PRIMARY KEY, kind_id INT);
         CREATE TABLE $db_a.log_2 LIKE $db_a.log_1; CREATE TABLE $db_a.logs LIKE $db_a.log_1;
         INSERT INTO $db_a.log_1 VALUES (1, 1); INSERT INTO $db_a.log_2 VALUES (1, 1); INSERT INTO $db_a.logs VALUES (1, 1)`,
      );
      const db = shop.database;
      const embed = { kind: { one: 'kind', match: { id: 'kind_id' }, value: 'name' } };
      await shop.run({ logs: { table: `${db}_*.log_*`, columns: ['id'], embed } });

      const added = await shop.change(
        'CREATE DATABASE $db_b; CREATE TABLE $db_b.log_1 LIKE $db_a.log_1; INSERT INTO $db_b.log_1 VALUES (1, 1)',
      );
      expect(added).toEqual({ logs: [`${db}_b:log_1:1`] });
      expect((await shop.change("UPDATE kind SET name = 'new'")).logs).toHaveLength(3);
      await shop.behind(
        'DROP TABLE $db_a.log_1; CREATE TABLE $db_b.log_3 LIKE $db_b.log_1; INSERT INTO $db_b.log_3 VALUES (5, 2)',
      );
      expect(await shop.documents('logs')).toEqual({
        [`${db}_a:log_2:1`]: { id: 1, kind: 'new' },
        [`${db}_b:log_1:1`]: { id: 1, kind: 'new' },
        [`${db}_b:log_3:5`]: { id: 5, kind: null },
      });
    });

    test('that share their ids keep a row that moves between them', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE hot (id INT PRIMARY KEY, v TEXT); CREATE TABLE cold LIKE hot;
         INSERT INTO hot VALUES (1, 'hot'), (2, 'hot'), (3, 'hot')`,
      );
      await shop.run({ all: { table: ['hot', 'cold'], id: 'id' } });
      await shop.change(
        "INSERT INTO cold VALUES (1, 'cold'); DELETE FROM hot WHERE id < 3; INSERT INTO cold VALUES (2, 'cold')",
      );
      await shop.change('DELETE FROM hot');
      expect(await shop.documents('all')).toEqual({ 1: { id: 1, v: 'cold' }, 2: { id: 2, v: 'cold' } });
    });
  });
