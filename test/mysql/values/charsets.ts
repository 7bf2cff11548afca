import { describe, expect, it } from 'vitest';
import { charsetNamed, decodeKey, encodeKey } from '../../../src/mysql/values/charsets.js';
import { charsetOfCollation } from '../../../src/mysql/values/collations.js';
import type { Lab } from './lab.js';

const pairs = 'SELECT CHAR(a.n, b.n) AS code FROM bytes a, bytes b WHERE a.n > 127';

/** Queries for byte strings among which are all of a legacy character set's codes. */
function candidatesFor(charset: string, maxBytes: number): string[] {
  const queries = ['SELECT CHAR(n) AS code FROM bytes'];
  if (maxBytes > 1) queries.push(pairs);
  if (maxBytes === 3) queries.push(`SELECT CONCAT(X'8f', code) AS code FROM (${pairs}) pairs`);
  // Its codes of four bytes for the basic plane, and both ends of those for the other planes.
  if (charset === 'gb18030') {
    queries.push(`SELECT CHAR(a.n, b.n, c.n, d.n) AS code FROM bytes a, bytes b, bytes c, bytes d
      WHERE a.n IN (129, 130, 131, 132, 144, 227) AND b.n BETWEEN 48 AND 57 AND c.n > 128 AND d.n BETWEEN 48 AND 57`);
  }
  return queries;
}

export function describeCharsets(lab: Lab): void {
  const listCharsets = (): Promise<[string, number][]> =>
    lab.select(`SELECT CHARACTER_SET_NAME, MAXLEN FROM information_schema.CHARACTER_SETS
      WHERE CHARACTER_SET_NAME <> 'binary'`);

  describe('character sets', () => {
    it('decode every legacy code as the server converts it, and keep each distinct in a key', async () => {
      await lab.run(
        `CREATE TABLE bytes (n INT PRIMARY KEY); INSERT INTO bytes VALUES (${[...Array(256).keys()].join('),(')})`,
      );
      const legacy = (await listCharsets()).filter(([name]) => !/^(utf|ucs)/.test(name));
      expect(legacy.length).toBeGreaterThan(30);

      for (const [name, maxBytes] of legacy) {
        const charset = charsetNamed(name)!;
        const wrong: string[] = [];
        let compared = 0;
        for (const candidates of candidatesFor(name, Number(maxBytes))) {
          const stored = `CONVERT(code USING ${name})`;
          const sql = `SELECT code, CONVERT(${stored} USING utf8mb4) AS unicode FROM (${candidates}) candidates
            WHERE HEX(${stored}) = HEX(code) AND CHAR_LENGTH(${stored}) = 1 HAVING LENGTH(unicode) > 0`;
          const [rows] = await lab.admin.query({ sql, rowsAsArray: true });
          for (const [code, unicode] of rows as unknown as [Buffer, string][]) {
            const isKept = encodeKey(charset, decodeKey(charset, code, 0, code.length))?.equals(code);
            if (charset.decode(code, 0, code.length) !== unicode || !isKept) wrong.push(code.toString('hex'));
            compared++;
          }
        }
        expect(wrong, name).toEqual([]);
        expect(compared, name).toBeGreaterThanOrEqual(Number(maxBytes) > 1 ? 8000 : 128);
      }
    });

    it('give the same text in the stream, the load and a SELECT', async () => {
      const names = (await listCharsets()).map(([name]) => name);
      const sample = 'a[~\\ éßŒ Жλשกაա 界丂あｱ한 🙂';
      await lab.run(
        `CREATE TABLE t (id INT PRIMARY KEY, ${names.map((name) => `c_${name} CHAR(40) CHARSET ${name}`).join()})`,
      );
      const values = names.map((name) => `CONVERT(${lab.admin.escape(sample)} USING ${name})`);
      const [row] = await lab.insertBothWays(await lab.table(), `INSERT INTO t VALUES (1, ${values.join()})`);
      const [selected] = await lab.select(
        `SELECT id, ${names.map((name) => `CONVERT(c_${name} USING utf8mb4)`).join()} FROM t`,
      );
      expect(row!.json.map((json) => JSON.parse(json!))).toEqual(selected);
    });

    it('are known by the number of each of their collations', async () => {
      const view = lab.isMariadb ? 'COLLATION_CHARACTER_SET_APPLICABILITY' : 'COLLATIONS';
      const rows = await lab.select<[number, string]>(`SELECT ID, CHARACTER_SET_NAME FROM information_schema.${view}`);
      expect(rows.map(([id]) => [id, charsetOfCollation(Number(id))])).toEqual(
        rows.map(([id, name]) => [id, name.replace(/^utf8$/, 'utf8mb3')]),
      );
    });
  });
}
