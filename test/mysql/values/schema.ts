import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { estimateRows, listTables, readTables, unsupportedReason } from '../../../src/mysql/schema/read-tables.js';
import { openSession } from '../../../src/mysql/connection/session.js';
import { quoteName } from '../../../src/mysql/query/sql.js';
import type { Lab } from './lab.js';

export function describeSchema(lab: Lab): void {
  describe('the schema', () => {
    it('describes columns', async () => {
      await lab.run(`CREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY, d DECIMAL(9, 2), b BIT(3), j JSON,
        s VARCHAR(5) COLLATE latin1_bin NOT NULL, e ENUM(' unsigned', 'b'), at DATETIME(3),
        l LONGTEXT COMMENT ' CHECK (json_valid(\`l\`))')`);
      const { columns, engine } = await lab.table();
      expect(engine).toBe('InnoDB');
      expect(columns).toMatchObject([
        { name: 'id', kind: 'integer', length: 8, unsigned: true, nullable: false },
        { kind: 'decimal', length: 9, scale: 2, nullable: true },
        { kind: 'bit', length: 3 },
        { kind: 'json' },
        { kind: 'string', type: 'varchar(5)', length: 5, charset: 'latin1', collation: 'latin1_bin' },
        { kind: 'enum', labels: [' unsigned', 'b'], unsigned: false },
        { kind: 'datetime', scale: 3 },
        { kind: 'text' },
      ]);
      expect(columns.filter(unsupportedReason)).toEqual([]);
      expect(unsupportedReason({ ...columns[4]!, charset: 'ebcdic' })).toContain('ebcdic');
      expect(unsupportedReason({ ...columns[4]!, type: 'xmltype' })).toContain('xmltype');
    });

    it.runIf(['mysql-8.0', 'mysql-8.4', 'mysql-9.7'].includes(lab.name))('has a declared SRID', async () => {
      await lab.run('CREATE TABLE t (a POINT SRID 4326, b POINT)');
      expect((await lab.table()).columns.map(({ srid }) => srid)).toEqual([4326, undefined]);
    });

    it.each([
      ['PRIMARY KEY (b, a), UNIQUE (a)', ['b', 'a']],
      ['UNIQUE (a, b), UNIQUE (c), UNIQUE (b)', ['b']],
      ['UNIQUE (a, c), KEY (b)', []],
    ])('takes the key of %s to be %j', async (keys, expected) => {
      await lab.run(`CREATE TABLE t (a INT NOT NULL, b INT NOT NULL, c INT, ${keys})`);
      expect((await lab.table()).key).toEqual(expected);
    });

    it('has foreign keys with their actions, whatever the names', async () => {
      const [parent, column] = ['`p``.(é`', '`a,\n) ON DELETE CASCADE`'];
      await lab.run(`CREATE DATABASE \`other db\`; CREATE TABLE \`other db\`.q (id INT PRIMARY KEY);
        CREATE TABLE ${parent} (x INT, y INT, PRIMARY KEY (x, y));
        CREATE TABLE t (id INT PRIMARY KEY COMMENT 'it''s, \\\\', ${column} INT, b INT,
          CONSTRAINT f1 FOREIGN KEY (${column}, b) REFERENCES ${parent} (x, y) ON UPDATE CASCADE,
          CONSTRAINT f2 FOREIGN KEY (b) REFERENCES \`other db\`.q (id) ON DELETE SET NULL ON UPDATE NO ACTION)`);
      expect((await lab.table()).foreignKeys).toEqual([
        {
          columns: ['a,\n) ON DELETE CASCADE', 'b'],
          parent: { database: 'lab', name: 'p`.(é' },
          parentColumns: ['x', 'y'],
          onDelete: 'restrict',
          onUpdate: 'cascade',
        },
        {
          columns: ['b'],
          parent: { database: 'other db', name: 'q' },
          parentColumns: ['id'],
          onDelete: 'set null',
          onUpdate: 'restrict',
        },
      ]);
    });

    it('serves both paths for any legal name', async () => {
      const name = "a`'\\ ?表.%";
      const quoted = quoteName(name);
      await lab.run(`CREATE TABLE ${quoted} (${quoted} INT PRIMARY KEY, __proto__ INT, \`select\` INT)`);
      const table = await lab.table(name);
      expect(table.columns.map((column) => column.name)).toEqual([name, '__proto__', 'select']);
      const [row] = await lab.insertBothWays(table, `INSERT INTO ${quoted} VALUES (1, 2, 3)`);
      expect(row!.json).toEqual(['1', '2', '3']);
    });

    it('has base tables only, each under its exact name', async () => {
      await lab.run(`CREATE TABLE t (a INT); CREATE TABLE T (b INT); CREATE TABLE é (c INT); CREATE TABLE e (d INT);
        CREATE VIEW v AS SELECT 1 AS e; INSERT INTO t VALUES (1), (2); ANALYZE TABLE t`);
      const names = ['T', 't', 'é', 'e', 'E', 'v', 'none', '🙂', 't'].map((name) => ({ database: 'lab', name }));
      const tables = await readTables(lab.session, [...names, { database: 'LAB', name: 't' }]);
      expect(tables.map((table) => table?.columns.map(({ name }) => name).join() ?? '-').join(' ')).toBe(
        'b a c d - - - - a -',
      );
      expect(await listTables(lab.session, 'lab')).toEqual(['T', 'e', 't', 'é']);
      expect(await listTables(lab.session, 'none')).toEqual([]);
      expect(await estimateRows(lab.session, { database: 'lab', name: 't' })).toBe(2);
    });
  });

  describe('a session', () => {
    it('survives a wrong statement and a failing callback', async () => {
      await expect(lab.session.query('SELECT * FROM lab.none')).rejects.toMatchObject({ errno: 1146 });
      const scan = lab.session.scan('SELECT 1 UNION SELECT 2', () => {
        throw new Error('from the callback');
      });
      await expect(scan).rejects.toThrow('from the callback');
      expect(await lab.session.query("SELECT 'é🙂' AS é, NULL AS b")).toEqual([{ é: 'é🙂', b: null }]);
    });

    it('is active when bytes arrive, and not while it waits', async () => {
      const clock = vi.spyOn(Date, 'now').mockReturnValue(1000);
      onTestFinished(() => clock.mockRestore());
      const call = lab.session.query('SELECT 1');
      clock.mockReturnValue(2000);
      expect(lab.session.lastActivityMs).toBe(1000);
      await call;
      expect(lab.session.lastActivityMs).toBe(2000);
    });

    it.each(['closed', 'killed'])('rejects all calls once it is %s', async (how) => {
      const session = await lab.openSession();
      const [row] = await session.query('SELECT CONNECTION_ID() AS id');
      const calls = Promise.allSettled([session.query('SELECT SLEEP(600)'), session.query('SELECT 1')]);
      if (how === 'closed') session.close();
      else await lab.run(`KILL ${row!.id}`);
      expect((await calls)[1]).toMatchObject({ status: 'rejected', reason: { fatal: true } });
      await expect(session.query('SELECT 1')).rejects.toMatchObject({ fatal: true });
      expect(session.closed).toBe(true);
    });

    it('is refused with the code of the server', async () => {
      const { host, port } = lab.source;
      const login = openSession({ host, port, user: 'root', password: 'wrong', allowPublicKeyRetrieval: true });
      await expect(login).rejects.toMatchObject({ errno: 1045, code: 'ER_ACCESS_DENIED_ERROR' });
    });
  });
}
