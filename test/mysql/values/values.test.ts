import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { columnOf } from '../../../src/mysql/schema/columns.js';
import { literalOf, quoteTable } from '../../../src/mysql/query/sql.js';
import { charsetNamed, decodeKey, encodeKey } from '../../../src/mysql/values/charsets.js';
import { floatText } from '../../../src/mysql/values/conversion.js';
import { geoJson } from '../../../src/mysql/values/geometry.js';

const seeded = { seed: Number(process.env.SEED ?? 20240229), numRuns: 2000 };

describe('values', () => {
  it('print a FLOAT so that it comes back, and no shorter number would', () => {
    const property = fc.property(fc.float({ noNaN: true, noDefaultInfinity: true }), (value) => {
      const printed = Number(floatText(value));
      const digits = printed.toExponential().replace(/e.*|\D/g, '').length;
      expect(Math.fround(printed) === value).toBe(true);
      if (digits > 1) expect(Math.fround(Number(value.toPrecision(digits - 1)))).not.toBe(value);
    });
    fc.assert(property, seeded);
  });

  it.each(['utf8mb4', 'utf8mb3', 'ucs2', 'utf32', 'gb18030', 'ascii', 'sjis', 'eucjpms'])(
    'keep any bytes in %s as a well-formed key',
    (name) => {
      const charset = charsetNamed(name)!;
      const posing = Buffer.from('\ufffd61');
      const property = fc.property(fc.oneof(fc.uint8Array(), fc.constant(posing)), (stored) => {
        const bytes = Buffer.from(stored);
        const key = decodeKey(charset, bytes, 0, bytes.length);
        expect(key).not.toMatch(/\p{Surrogate}/u);
        expect(encodeKey(charset, key)).toEqual(bytes);
      });
      fc.assert(property, seeded);
    },
  );

  it('read big-endian geometry, and keep bytes that are none', () => {
    const point = Buffer.from('0000000000000000013ff0000000000000c000000000000000', 'hex');
    expect(geoJson(point)).toBe('{"type":"Point","coordinates":[1,-2]}');
    const endlessLine = Buffer.from('000000000102000000ffffffff', 'hex');
    expect(geoJson(endlessLine)).toBe(`"${endlessLine.toString('base64')}"`);
  });
});

describe('SQL', () => {
  it('has names in backticks', () => {
    expect(quoteTable({ database: 'a`b', name: 'c.d' })).toBe('`a``b`.`c.d`');
  });

  it('has any text as a single literal, whatever the type of the column', () => {
    const types = ['int', 'decimal(5,2)', 'float', 'timestamp', 'time', 'uuid', 'blob', 'char(1)', "enum('a')", 'json'];
    const text = fc.oneof(fc.string({ unit: fc.constantFrom(...`01e.-T' \\\n);`) }), fc.string({ unit: 'binary' }));
    const property = fc.property(fc.constantFrom(...types), text, (type, value) => {
      const column = columnOf({ COLUMN_NAME: 'c', COLUMN_TYPE: type, CHARACTER_SET_NAME: 'latin1' });
      expect(literalOf(column, value)).toMatch(/^(NULL|-?\d[\d.]*(e[+-]\d+)?|(_\w+ )?X'[\da-f]*'|'[^'\\]*')$/);
    });
    fc.assert(property, seeded);
  });
});
