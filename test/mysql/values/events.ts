import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import type { BinlogEvent } from '../../../src/mysql/binlog/events.js';
import { changesIn, type Lab } from './lab.js';

function ofType<Type extends BinlogEvent['type']>(events: BinlogEvent[], type: Type) {
  return events.filter((event): event is Extract<BinlogEvent, { type: Type }> => event.type === type);
}

export function describeEvents(lab: Lab): void {
  describe('events', () => {
    it('name the GTID that the server does', async () => {
      const tagged = 'aaaaaaaa-0000-ffff-8080-0123456789ab:blue_1';
      const before = {
        'mariadb-11.4': 'SET gtid_domain_id = 7, gtid_seq_no = 9007199254740993',
        'mariadb-10.11': 'SET gtid_domain_id = 7, gtid_seq_no = 9007199254740993',
        'mysql-5.7': `SET gtid_next = '${tagged.slice(0, 36)}:9007199254740993'`,
        'mysql-8.0': 'DO 0',
        'mysql-8.4': 'DO 0',
        'mysql-9.7': `SET gtid_next = '${tagged}:9007199254740993'`,
      }[lab.name];
      const after = lab.isMariadb ? 'SET gtid_domain_id = 0' : 'SET gtid_next = AUTOMATIC';
      const events = await lab.eventsOf(`${before}; CREATE TABLE t (id INT); ${after}; INSERT INTO t VALUES (1)`);

      const [first, second] = events.filter(({ type }) => type.endsWith('gtid'));
      const sequence = 9007199254740993n;
      const commitTimeMs = expect.closeTo(first!.header.timestamp * 1000, -6);
      if (lab.isMariadb)
        expect([first, second]).toMatchObject([{ domain: 7, sequence, standalone: true }, { standalone: false }]);
      else if (lab.name === 'mysql-5.7') expect(first).toMatchObject({ source: tagged.slice(0, 36), sequence });
      else if (lab.name.startsWith('mysql-8')) expect(first).toMatchObject({ type: 'anonymous-gtid', commitTimeMs });
      else expect(first).toMatchObject({ source: tagged, sequence, commitTimeMs });
    });

    it('spell an XID as XA COMMIT does', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY)');
      const xid = "'kÿ', 'b', 77";
      const events = await lab.eventsOf(
        `XA START ${xid}; INSERT INTO t VALUES (1); XA END ${xid}; XA PREPARE ${xid}; XA COMMIT ${xid}`,
      );
      expect(ofType(events, 'xa-prepare')).toMatchObject([{ onePhase: false, xid: "X'6bc3bf',X'62',77" }]);
      expect(events.at(-1)).toMatchObject({ sql: "XA COMMIT X'6bc3bf',X'62',77" });
    });

    it('give a statement in the words and the modes of its client', async () => {
      const events = await lab.eventsOf(`
        SET NAMES sjis, sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES', auto_increment_increment = 2;
        SET @create = CONVERT(CONCAT('CREATE TABLE "', _sjis X'955c', '" (id INT)') USING sjis);
        SET @drop = CONVERT(CONCAT('DROP TABLE "', _sjis X'955c', '"') USING sjis);
        PREPARE s FROM @create; EXECUTE s; PREPARE s FROM @drop; EXECUTE s;
        SET NAMES utf8mb4, sql_mode = 'ALLOW_INVALID_DATES', auto_increment_increment = 1;
        CREATE TABLE t (id INT)`);
      expect(ofType(events, 'query')).toMatchObject([
        {
          database: 'lab',
          sql: 'CREATE TABLE "表" (id INT)',
          errorCode: 0,
          ansiQuotes: true,
          noBackslashEscapes: true,
        },
        { sql: expect.stringMatching(/^DROP TABLE .表. /) },
        { sql: 'CREATE TABLE t (id INT)', ansiQuotes: false, noBackslashEscapes: false },
      ]);
    });

    it('include statement-format writes, with all their context', async () => {
      await lab.run('CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v DOUBLE); SET GLOBAL local_infile = ON');
      const events = await lab.eventsOf(async () => {
        await lab.run('SET binlog_format = STATEMENT, @v = 1; INSERT INTO t (v) VALUES (RAND() + @v)');
        const infileStreamFactory = () => Readable.from([Buffer.from('7\t1\n')]);
        await lab.admin.query({ sql: "LOAD DATA LOCAL INFILE 'rows' INTO TABLE t", infileStreamFactory });
        await lab.run('SET binlog_format = ROW');
      });
      const writes = ofType(events, 'query').filter(({ sql }) => sql !== 'BEGIN');
      expect(writes).toMatchObject([
        { sql: 'INSERT INTO t (v) VALUES (RAND() + @v)' },
        { database: 'lab', sql: expect.stringMatching(/^LOAD DATA .*INTO TABLE `t`/) },
      ]);
    });

    it('say whether foreign keys were checked, and share the shape of equal table maps', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY)');
      const events = await lab.eventsOf(`SET foreign_key_checks = 0; INSERT INTO t VALUES (1); FLUSH TABLES;
        SET foreign_key_checks = 1; INSERT INTO t VALUES (2)`);
      expect(ofType(events, 'rows')).toMatchObject([{ foreignKeyChecks: false }, { foreignKeyChecks: true }]);
      const [first, second] = ofType(events, 'table-map');
      expect(second!.shape).toBe(first!.shape);
    });

    it('are read across files with and without checksums', async () => {
      await lab.run('CREATE TABLE t (id INT PRIMARY KEY)');
      const table = await lab.table();
      const [off, on] = ['NONE', 'CRC32'].map((algorithm) => `SET GLOBAL binlog_checksum = ${algorithm}`);
      await lab.run(off!);
      const events = await lab.eventsOf(`INSERT INTO t VALUES (1); ${on}; INSERT INTO t VALUES (2); ${off};
        INSERT INTO t VALUES (3); ${on}; INSERT INTO t VALUES (4)`);
      expect(changesIn(events, table).map(({ after }) => after!.json[0])).toEqual(['1', '2', '3', '4']);
      for (const { file } of ofType(events, 'rotate')) expect(file).toMatch(/^binlog\.\d{6}$/);
    });
  });
}
