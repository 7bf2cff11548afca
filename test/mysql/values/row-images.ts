import { describe, expect, it } from 'vitest';
import { ShapeMismatchError } from '../../../src/mysql/binlog/events.js';
import { outline } from '../binlog/binlog-samples.js';
import { changesIn, type Lab } from './lab.js';

export function describeRowImages(lab: Lab): void {
  const isMysql = !lab.isMariadb;
  const isMysql8 = isMysql && lab.name !== 'mysql-5.7';
  const changesOf = async (sql: string): Promise<string[]> => outline(await lab.changesOf(await lab.table(), sql));

  describe('row events', () => {
    it('leave undefined what a partial image lacks', async () => {
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT DEFAULT 7, body TEXT);
        INSERT INTO t VALUES (1, 1, 1, 'keep')`);
      expect(
        await changesOf(`SET binlog_row_image = MINIMAL; UPDATE t SET a = NULL; UPDATE t SET id = 3;
          INSERT INTO t (id, a) VALUES (2, 2); DELETE FROM t WHERE id = 2;
          SET binlog_row_image = NOBLOB; UPDATE t SET b = 3; UPDATE t SET body = 'new'`),
      ).toEqual([
        '1,-,-,- > 1,null,-,-',
        '1,-,-,- > 3,-,-,-',
        '> 2,2,-,-',
        '2,-,-,- >',
        '3,null,1,- > 3,null,3,-',
        '3,null,3,- > 3,null,3,"new"',
      ]);
    });

    it('never carry over from the before image what a trigger, a clock or an expression changed', async () => {
      // With no key, even a minimal before image is whole.
      await lab.run(`CREATE TABLE t (a INT, same INT, fired INT, twice INT AS (a * 2) STORED,
          at DATETIME DEFAULT '2001-01-01' ON UPDATE CURRENT_TIMESTAMP);
        CREATE TRIGGER fire BEFORE UPDATE ON t FOR EACH ROW SET NEW.fired = 9;
        INSERT INTO t (a, same, fired) VALUES (1, 1, 1)`);
      expect(
        await changesOf(
          'SET binlog_row_image = MINIMAL, timestamp = 86400; UPDATE t SET a = 2; SET timestamp = DEFAULT',
        ),
      ).toEqual(['1,1,1,2,"2001-01-01T00:00:00" > 2,1,9,4,"1970-01-02T00:00:00"']);
    });

    it('never carry over what a REPLACE reset to its default', async () => {
      await lab.run(`CREATE TABLE t (u INT UNIQUE, a INT, b INT DEFAULT 7); INSERT INTO t VALUES (1, 1, 1)`);
      const changes = await changesOf('SET binlog_row_image = MINIMAL; REPLACE INTO t (u, a) VALUES (1, 2)');
      expect(changes.at(-1)).toMatch(/> 1,2,[7-]$/);
    });

    it('report a row of nothing but defaults', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY DEFAULT 5, a INT DEFAULT 6)');
      const changes = await changesOf('SET binlog_row_image = MINIMAL; INSERT INTO t VALUES ()');
      expect(changes).toEqual([expect.stringMatching(/^> [5-],[6-]$/)]);
    });

    it('give stored columns, and leave virtual ones to the load', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY, v INT AS (id + 1) VIRTUAL, s INT AS (id + 2) STORED, z INT)');
      expect(await changesOf('INSERT INTO t (id, z) VALUES (1, 4)')).toEqual(['> 1,-,3,4']);
      expect((await lab.load(await lab.table()))[0]!.json).toEqual(['1', '2', '3', '4']);
    });

    it('give labels beyond information_schema only where they carry them', async () => {
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, e ENUM('a', '🙂'), s SET('a', '🙂'))`);
      const insert = 'INSERT INTO t VALUES (1, 1, 1), (2, 2, 3)';
      expect(await changesOf(insert)).toEqual(['> 1,"a",["a"]', '> 2,-,-']);
      expect((await lab.load(await lab.table()))[1]!.json).toEqual(['2', '"🙂"', '["a","🙂"]']);
      if (!lab.metadataModes.includes('FULL')) return;
      await lab.useMetadata('FULL');
      expect(await changesOf('DELETE FROM t WHERE id = 2')).toEqual(['2,"🙂",["a","🙂"] >']);
    });

    it('agree with the load on odd values', async () => {
      await lab.run(
        `CREATE TABLE t (id INT PRIMARY KEY, s SET('', 'a'), p POINT, c CHAR(4), empty_shape GEOMETRY NOT NULL)`,
      );
      const order = isMysql8 ? ", 'axis-order=long-lat'" : '';
      const [row] = await lab.insertBothWays(
        await lab.table(),
        `SET sql_mode = 'PAD_CHAR_TO_FULL_LENGTH';
        INSERT INTO t VALUES (1, 3, ST_GeomFromText('POINT(120.5 -33.25)', 4326${order}), 'a',
          ST_GeomFromText('GEOMETRYCOLLECTION${lab.isMariadb ? ' EMPTY' : '()'}'));
        SET sql_mode = 'ALLOW_INVALID_DATES'`,
      );
      expect(row!.json.slice(1)).toEqual([
        '["a"]',
        '{"type":"Point","coordinates":[120.5,-33.25]}',
        '"a"',
        '{"type":"GeometryCollection","geometries":[]}',
      ]);
    });

    it('hold 300 columns, and a row of over 16 MB', async () => {
      const ordinals = [...Array(299).keys()];
      await lab.run(
        `CREATE TABLE t (${ordinals.map((ordinal) => `c${ordinal} SMALLINT`).join()}, v LONGTEXT, PRIMARY KEY (c0))`,
      );
      const table = await lab.table();
      const [change] = await lab.changesOf(table, `INSERT INTO t VALUES (${ordinals.join()}, REPEAT('k', 17000000))`);
      const expected = `${ordinals.join()},"${'k'.repeat(17_000_000)}"`;
      expect([change!.after!, ...(await lab.load(table))].map(({ json }) => json.join() === expected)).toEqual([
        true,
        true,
      ]);
    });

    it.each([
      ['ADD z INT', 'NO_LOG'],
      ['MODIFY a BIGINT', 'NO_LOG'],
      ['MODIFY b VARCHAR(9) CHARSET utf8mb4', 'NO_LOG'],
      ['MODIFY d DECIMAL(9, 3)', 'NO_LOG'],
      ['MODIFY a INT UNSIGNED', 'MINIMAL'],
      ['MODIFY b VARCHAR(9) CHARSET cp1251', 'MINIMAL'],
      ['CHANGE a z INT', 'FULL'],
      ["MODIFY e ENUM('y', 'x')", 'FULL'],
    ] as const)('are refused after %s, from row metadata %s up', async (clause, least) => {
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, a INT, y YEAR, b VARCHAR(9) CHARSET latin1, d DECIMAL(9, 2),
        e ENUM('x', 'y'))`);
      const table = await lab.table();
      await lab.run(`ALTER TABLE t ${clause}`);
      const ranks = ['NO_LOG', 'MINIMAL', 'FULL'];
      for (const [id, mode] of lab.metadataModes.entries()) {
        await lab.useMetadata(mode);
        const events = await lab.eventsOf(`INSERT INTO t (id) VALUES (${id})`);
        if (ranks.indexOf(mode) >= ranks.indexOf(least))
          expect(() => changesIn(events, table), mode).toThrow(ShapeMismatchError);
        expect(changesIn(events, await lab.table())).toHaveLength(1);
      }
    });

    it.runIf(isMysql8)('skip the columns of functional indexes', async () => {
      const multiValued = lab.name !== 'mysql-8.0' ? ', KEY ((CAST(j AS UNSIGNED ARRAY)))' : '';
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, a CHAR(3), j JSON, KEY ((id + 1), (LOWER(a))) ${multiValued});
        ALTER TABLE t ADD z INT UNSIGNED`);
      const [row] = await lab.insertBothWays(await lab.table(), `INSERT INTO t VALUES (1, 'A', '[1]', 2)`);
      expect(row!.json).toEqual(['1', '"A"', '[1]', '2']);
    });

    it.runIf(isMysql8)('leave a JSON difference undefined', async () => {
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, a JSON, b JSON, c JSON);
        INSERT INTO t VALUES (1, '1', '["a long enough string", 1]', '2')`);
      const update = (value: number): string => `UPDATE t SET b = JSON_SET(b, '$[1]', ${value}), c = '${value}'`;
      expect(
        await changesOf(`SET binlog_row_value_options = PARTIAL_JSON; ${update(3)}; UPDATE t SET a = NULL;
          SET binlog_row_image = MINIMAL; ${update(4)}; SET binlog_row_value_options = '', binlog_row_image = FULL;
          DELETE FROM t`),
      ).toEqual([
        '1,1,["a long enough string", 1],2 > 1,1,-,3',
        '1,1,["a long enough string", 3],3 > 1,null,["a long enough string", 3],3',
        '1,-,-,- > 1,-,-,4',
        '1,null,["a long enough string", 4],4 >',
      ]);
    });

    it.runIf(lab.name === 'mysql-9.7')('give generated keys, invisible columns and vectors', async () => {
      await lab.run(`SET sql_generate_invisible_primary_key = ON;
        CREATE TABLE t (a INT INVISIBLE DEFAULT 4, v VECTOR(3), s CHAR(1) CHARSET latin1);
        SET sql_generate_invisible_primary_key = OFF`);
      const insert = `INSERT INTO t (my_row_id, v, s) VALUES (1, STRING_TO_VECTOR('[0.1,-2,3e10]'), 'é')`;
      const [row] = await lab.insertBothWays(await lab.table(), insert);
      expect(row!.json).toEqual(['1', '4', '[0.1,-2,30000000000]', '"é"']);
    });

    it.runIf(['mysql-8.4', 'mysql-9.7'].includes(lab.name)).each([1, 3, 22])(
      'come out of zstd payloads of level %i',
      async (level) => {
        await lab.run('CREATE TABLE t (id INT PRIMARY KEY, v LONGTEXT)');
        const table = await lab.table();
        const rows = Array.from({ length: 3000 }, (_, id) => `(${id + 2}, REPEAT(SHA2(${id % 900}, 512), 8))`);
        const events = await lab.eventsOf(`SET binlog_transaction_compression = ON,
          binlog_transaction_compression_level_zstd = ${level};
        INSERT INTO t VALUES (0, REPEAT('a', 500)); INSERT INTO t VALUES (1, REPEAT('k', 3000000)), ${rows.join()};
        SET binlog_transaction_compression = OFF`);
        expect(events.filter(({ type }) => type === 'payload')).toHaveLength(2);
        expect(changesIn(events, table).map(({ after }) => after)).toEqual(await lab.load(table));
      },
    );

    it.runIf(lab.isMariadb)('come out of compressed events', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
      const events = await lab.eventsOf(`SET GLOBAL log_bin_compress = ON, GLOBAL log_bin_compress_min_len = 10;
        INSERT INTO t VALUES (1, 'pppppppppp'); UPDATE t SET v = 'qqqqqqqqqq'; DELETE FROM t; ALTER TABLE t COMMENT 'é';
        SET GLOBAL log_bin_compress = OFF`);
      expect(events.filter((event) => event.type === 'rows' && event.encoding === 'compressed')).toHaveLength(3);
      expect(events.at(-1)).toMatchObject({ type: 'query', sql: "ALTER TABLE t COMMENT 'é'" });
      expect(outline(changesIn(events, await lab.table()))).toEqual([
        '> 1,"pppppppppp"',
        '1,"pppppppppp" > 1,"qqqqqqqqqq"',
        '1,"qqqqqqqqqq" >',
      ]);
    });

    it.runIf(lab.isMariadb)('skip the hashes of long unique keys, and give invisible columns', async () => {
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, u TEXT, w BLOB, UNIQUE (u), UNIQUE (w, id));
        ALTER TABLE t ADD z INT INVISIBLE DEFAULT 4`);
      const [row] = await lab.insertBothWays(await lab.table(), `INSERT INTO t VALUES (1, 'p', NULL)`);
      expect(row!.json).toEqual(['1', '"p"', 'null', '4']);
    });

    it.runIf(lab.isMariadb)('turn text that is not JSON into a string', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY, j JSON)');
      const insert = `SET STATEMENT check_constraint_checks = OFF FOR INSERT INTO t VALUES (1, '1,"id":2'), (2, '')`;
      const rows = await lab.insertBothWays(await lab.table(), insert);
      expect(rows.map(({ json }) => JSON.parse(json[1]!))).toEqual(['1,"id":2', '']);
    });

    const period = `s TIMESTAMP(6) AS ROW START, e TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (s, e)`;
    it.runIf(lab.isMariadb)('give way to statements for a table that is versioned by transaction', async () => {
      const columns = period.replaceAll('TIMESTAMP(6)', 'BIGINT UNSIGNED');
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, ${columns}) WITH SYSTEM VERSIONING`);
      const sql = 'INSERT INTO t (id) VALUES (1)';
      expect(await lab.eventsOf(sql)).toContainEqual(expect.objectContaining({ type: 'query', sql }));
    });

    it.runIf(lab.isMariadb).each([
      ['FULL', 'u TEXT UNIQUE'],
      ['MINIMAL', 'u INT'],
      ['FULL', period],
      ['MINIMAL', period],
    ])('show only the current rows of a system-versioned table (%s, %s)', async (image, columns) => {
      await lab.run(`CREATE TABLE t (id INT PRIMARY KEY, ${columns}) WITH SYSTEM VERSIONING;
        SET STATEMENT system_versioning_alter_history = KEEP FOR ALTER TABLE t ADD v INT`);
      const table = await lab.table();
      const changes = await lab.changesOf(
        table,
        `SET binlog_row_image = ${image}; INSERT INTO t (id, v) VALUES (1, 1), (2, 2); UPDATE t SET v = 9 WHERE id = 1;
        DELETE FROM t WHERE id = 2; DELETE HISTORY FROM t`,
      );
      expect(table.key).toEqual(['id']);
      expect(changes.map(({ before, after }) => [before?.json[0], after?.json[0], after?.json.at(-1)])).toEqual([
        [undefined, '1', '1'],
        [undefined, '2', '2'],
        ['1', '1', '9'],
        ['2', undefined, undefined],
      ]);
      expect(await lab.load(table)).toEqual([changes[2]!.after]);
    });
  });
}
