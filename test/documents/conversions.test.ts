import { expect, test } from 'vitest';
import { converterFor } from '../../src/documents/conversions.js';
import type { Conversion } from '../../src/documents/definition.js';
import type { ColumnKind } from '../../src/model/table.js';

const seconds: Conversion = { to: 'date', unit: 'seconds' };
const inZone = (zone: string): Conversion => ({ to: 'utc', zone });

test.each<[Conversion, ColumnKind, string, string]>([
  [{ to: 'boolean' }, 'integer', '-1', 'true'],
  [{ to: 'boolean' }, 'decimal', '0.00', 'false'],
  [{ to: 'boolean' }, 'bit', 'false', 'false'],
  [{ to: 'boolean' }, 'bit', 'true', 'true'],

  [{ to: 'list', separator: '|' }, 'text', '" a | \\"b\\"||c,d"', '["a","\\"b\\"","c,d"]'],
  [{ to: 'list', separator: ',' }, 'string', '""', '[]'],

  [{ to: 'json' }, 'text', '"{\\"n\\":\\r\\n9007199254740993}"', '{"n": 9007199254740993}'],
  [{ to: 'json' }, 'text', '"1,\\"admin\\":true"', '"1,\\"admin\\":true"'],
  [{ to: 'json' }, 'text', '""', '""'],
  [{ to: 'json' }, 'json', '"[1]"', '"[1]"'],

  [seconds, 'integer', '-1', '"1969-12-31T23:59:59Z"'],
  [seconds, 'decimal', '1700000000.123', '"2023-11-14T22:13:20.123Z"'],
  [seconds, 'integer', '253402300800', 'null'],
  [seconds, 'integer', '18446744073709551615', 'null'],
  [{ to: 'date', unit: 'milliseconds' }, 'integer', '1000', '"1970-01-01T00:00:01.000Z"'],

  [inZone('UTC'), 'datetime', '"0042-03-04T05:06:07"', '"0042-03-04T05:06:07Z"'],
  [inZone('Asia/Kathmandu'), 'datetime', '"2024-01-01T00:00:00.000001"', '"2023-12-31T18:15:00.000001Z"'],
  // Skipped, just after that, passed twice, and just after that.
  [inZone('America/New_York'), 'datetime', '"2023-03-12T02:30:00"', '"2023-03-12T07:30:00Z"'],
  [inZone('America/New_York'), 'datetime', '"2023-03-12T03:00:00"', '"2023-03-12T07:00:00Z"'],
  [inZone('America/New_York'), 'datetime', '"2023-11-05T01:30:00"', '"2023-11-05T05:30:00Z"'],
  [inZone('America/New_York'), 'datetime', '"2023-11-05T02:00:00"', '"2023-11-05T07:00:00Z"'],
  [inZone('America/New_York'), 'datetime', '"1800-01-01T00:00:00"', '"1800-01-01T04:56:02Z"'],
  [inZone('America/New_York'), 'datetime', '"9999-12-31T23:59:59"', 'null'],
])('%j of the %s %s is %s', (conversion, kind, given, expected) => {
  expect(converterFor(conversion, { kind, type: kind })(given)).toBe(expected);
});
