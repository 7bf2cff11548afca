import fc, { type Arbitrary } from 'fast-check';
import type { Lab } from './lab.js';

/** A column's type, values for it, and an oracle that shares no code with Rowtide. */
export interface ColumnType {
  definition: string;
  /** SQL expressions. */
  edges: string[];
  random: Arbitrary<string>;
  /** What to SELECT for the column `?`, and the JSON that a result other than NULL stands for. */
  select: string;
  json: (selected: never) => string;
  canBeKey: boolean;
}

function typeOf(definition: string, edges: string[], random: Arbitrary<string>, rest: Partial<ColumnType> = {}) {
  const oracle = { select: 'CONVERT(? USING utf8mb4)', json: (text: string) => JSON.stringify(text) };
  return { definition, edges, random, canBeKey: true, ...oracle, ...rest } satisfies ColumnType;
}

const hex = (bytes: Uint8Array): string => `X'${Buffer.from(bytes).toString('hex')}'`;
export const text = (value: string): string => `_utf8mb4 ${hex(Buffer.from(value))}`;
const quoted = (value: string): string => `'${value}'`;
const range = (min: number, max: number): Arbitrary<number> => fc.integer({ min, max });
const digits = (count: number): Arbitrary<string> =>
  fc.string({ unit: fc.constantFrom(...'00001234567899'), minLength: count, maxLength: count });
const asPrinted = { select: 'CAST(? + 0 AS CHAR)', json: (printed: string) => printed };

function integers(): ColumnType[] {
  const widths = { TINYINT: 8n, 'TINYINT(1)': 8n, SMALLINT: 16n, MEDIUMINT: 24n, INT: 32n, BIGINT: 64n };
  return Object.entries(widths).flatMap(([name, bits]) =>
    ['', ' UNSIGNED', ' ZEROFILL'].map((attribute) => {
      const min = attribute === '' ? -(2n ** (bits - 1n)) : 0n;
      const max = min + 2n ** bits - 1n;
      const edges = [min, max, 0n, -1n, 2n ** 53n - 1n, 2n ** 53n + 1n].filter((edge) => edge >= min && edge <= max);
      return typeOf(name + attribute, edges.map(String), fc.bigInt({ min, max }).map(String), asPrinted);
    }),
  );
}

function bits(): ColumnType[] {
  return [1n, 2n, 7n, 8n, 9n, 48n, 49n, 63n, 64n].map((width) => {
    const max = 2n ** width - 1n;
    return typeOf(`BIT(${width})`, ['0', '1', `${max}`], fc.bigInt({ min: 0n, max }).map(String), {
      select: 'CAST(CAST(? AS UNSIGNED) AS CHAR)',
      json: (printed: string) => (width === 1n ? String(printed === '1') : printed),
    });
  });
}

function decimals(): ColumnType[] {
  const sizes = ['1,0', '1,1', '9,3', '9,9', '10,0', '18,9', '19,10', '30,0', '30,30', '41,17', '65,0', '65,30'];
  return [...sizes.map((size) => `DECIMAL(${size})`), 'DECIMAL(12,2) ZEROFILL'].map((definition) => {
    const [precision, scale] = definition.match(/\d+/g)!.map(Number) as [number, number];
    const ordinal = (all: string): string => `0${all.slice(0, precision - scale)}.${all.slice(precision - scale)}0`;
    const sizes = ['9'.repeat(precision), '1'.padStart(precision, '0'), '0'.repeat(precision)].map(ordinal);
    const random = fc
      .tuple(fc.constantFrom('', '-'), digits(precision))
      .map(([sign, all]) => `'${sign}${ordinal(all)}'`);
    return typeOf(definition, [...sizes, ...sizes.map((size) => `-${size}`)].map(quoted), random, asPrinted);
  });
}

function shortestFloat(value: number): string {
  const candidates = Array.from({ length: 9 }, (_, ordinal) => Number(value.toPrecision(ordinal + 1)));
  return JSON.stringify(candidates.find((candidate) => Math.fround(candidate) === value));
}

const finite = { noNaN: true, noDefaultInfinity: true };

function approximates(): ColumnType[] {
  const shared = ['0', '-0e0', '0.1', '16777215', '987.6543', '-1e-7', '1e21', '123456789012345678'];
  const floats = [...shared, '3.4028234e38', '1.17549435e-38', '1e-45', '-7e-42'];
  const doubles = [...shared, '1.7976931348623157e308', '-2.2250738585072014e-308', '5e-324', '-1.2345678901234567e-5'];
  const literal = (value: number): string => value.toExponential();
  const double = { select: '?', json: (value: number) => JSON.stringify(value) };
  const float = { select: '?', json: shortestFloat };
  const modest = range(-1e9, 1e9).map((value) => literal(value / 977));
  return [
    ...['FLOAT', 'FLOAT ZEROFILL'].map((name) => typeOf(name, floats, fc.float(finite).map(literal), float)),
    typeOf('FLOAT(12,4)', shared, modest, float),
    typeOf('DOUBLE', doubles, fc.double(finite).map(literal), double),
    typeOf('DOUBLE(20,3)', shared, modest, double),
  ];
}

function dateJson(suffix: string): (printed: string) => string {
  return (printed) => {
    const day = printed.slice(0, 10);
    const isReal = new Date(day).toJSON()?.startsWith(day);
    return isReal ? `"${printed.replace(' ', 'T')}${suffix}"` : 'null';
  };
}

export function temporals(): ColumnType[] {
  const date = fc
    .tuple(range(0, 9999), range(0, 12), range(0, 31))
    .map(([y, m, d]) => `${`${y}`.padStart(4, '0')}-${m}-${d}`);
  const days = ['0000-00-00', '2021-00-09', '2021-02-31', '1900-02-29', '2000-02-29', '0042-03-04', '9999-12-31'];
  const byScale = [0, 1, 2, 3, 4, 5, 6].flatMap((scale) => {
    const fraction = digits(scale).map((all) => `.${all}0`);
    const [least, most] = [`.${'1'.padStart(scale, '0').slice(0, scale)}0`, `.${'9'.repeat(scale)}0`];
    const clock = (maxHours: number): Arbitrary<string> =>
      fc.tuple(range(0, maxHours), range(0, 59), range(0, 59), fraction).map(([h, m, s, f]) => `${h}:${m}:${s}${f}`);
    const instant = fc.tuple(range(1, 2 ** 31 - 2), fraction).map(([seconds, f]) => `FROM_UNIXTIME(${seconds}${f})`);
    const durations = ['838:59:59', '00:00:00', `00:00:00${least}`, `00:00:01${most}`, `100:00:00${least}`];
    return [
      typeOf(
        `DATETIME(${scale})`,
        days.flatMap((day) => [`'${day} 00:00:00'`, `'${day} 23:59:59${most}'`]),
        fc.tuple(date, clock(23)).map((parts) => quoted(parts.join(' '))),
        { json: dateJson('') },
      ),
      typeOf(
        `TIMESTAMP(${scale})`,
        ['0000-00-00 00:00:00', `1970-01-01 00:00:01${least}`, `2038-01-19 03:14:07${most}`].map(quoted),
        instant,
        { json: dateJson('Z') },
      ),
      typeOf(
        `TIME(${scale})`,
        durations.flatMap((time) => [`'${time}'`, `'-${time}'`]),
        fc.tuple(fc.constantFrom('', '-'), clock(837)).map((parts) => quoted(parts.join(''))),
      ),
    ];
  });
  return [
    ...byScale,
    typeOf('DATE', days.map(quoted), date.map(quoted), { json: dateJson('') }),
    typeOf('YEAR', ['0', '1901', '2155'], range(1901, 2155).map(String), asPrinted),
  ];
}

const anyText = fc.oneof(
  fc.string({ unit: fc.constantFrom(...'aAbáÄß z\t\n\r\0"\'\\:?界あЖ🙂'), maxLength: 12 }),
  fc.string({ unit: 'binary', maxLength: 12 }),
);

function strings(lab: Lab): ColumnType[] {
  const edges = ['', ' ', 'a ', 'a\t', 'a\0', 'A', 'é', '\ufeffa', '\ufffd61', '"\\\n\r\x1f\x7f\u2028', '界🙂', '€ア'];
  const collations = ['utf8mb4_bin', 'utf8mb4_unicode_ci', 'utf8_general_ci', 'latin1_german2_ci', 'cp1251_bin'];
  collations.push('ucs2_general_ci', 'utf16_bin', 'utf16le_general_ci', 'utf32_unicode_ci', 'sjis_bin', 'gbk_bin');
  // These do not pad with spaces.
  if (lab.isMariadb) collations.push('utf8mb4_nopad_bin', 'utf8mb4_uca1400_nopad_ai_ci', 'latin1_swedish_nopad_ci');
  else if (lab.name !== 'mysql-5.7') collations.push('utf8mb4_0900_ai_ci', 'utf8mb4_0900_as_cs');
  return collations.flatMap((collation) => {
    const literal = (value: string): string => `CONVERT(${text(value)} USING ${collation.split('_')[0]})`;
    return ['CHAR(12)', 'CHAR(255)', 'VARCHAR(12)', 'VARCHAR(300)', 'TINYTEXT', 'TEXT', 'MEDIUMTEXT', 'LONGTEXT'].map(
      (name) =>
        typeOf(`${name} COLLATE ${collation}`, edges.map(literal), anyText.map(literal), {
          canBeKey: name.endsWith('(12)'),
        }),
    );
  });
}

function binaries(): ColumnType[] {
  const edges = ["X''", "X'00'", "X'0000'", "X'6100'", "X'6120'", "X'ff'", "X'00000000000000ff'"];
  const names = ['BINARY(0)', 'BINARY(8)', 'BINARY(255)', 'VARBINARY(8)', 'VARBINARY(256)'];
  return [...names, 'TINYBLOB', 'BLOB', 'MEDIUMBLOB', 'LONGBLOB'].map((name) =>
    typeOf(name, edges, fc.uint8Array({ maxLength: 8 }).map(hex), {
      select: 'TO_BASE64(?)',
      json: (base64: string) => `"${base64.replaceAll('\n', '')}"`,
      canBeKey: name.endsWith('(8)'),
    }),
  );
}

function labelled(): ColumnType[] {
  const many = (count: number): string => Array.from({ length: count }, (_, ordinal) => `'m${count - ordinal}'`).join();
  const odd = String.raw`'it''s','x)','2','é','b\\c','l\nf','"',' lead'`;
  const enumOf = (labels: string, count: number, charset: string): ColumnType =>
    typeOf(`ENUM(${labels}) CHARSET ${charset}`, ['0', '1', '3', `${count}`], range(0, count).map(String));
  const setOf = (labels: string, count: number, charset: string): ColumnType => {
    const max = 2n ** BigInt(count) - 1n;
    const edges = ['0', '1', '4', `${max}`, `${max / 2n + 1n}`];
    return typeOf(`SET(${labels}) CHARSET ${charset}`, edges, fc.bigInt({ min: 0n, max }).map(String), {
      json: (printed: string) => JSON.stringify(printed.match(/[^,]+/g) ?? []),
    });
  };
  return [
    ...['utf8mb4', 'latin1', 'utf16'].flatMap((charset) => [
      enumOf(`${odd},'a,b'`, 9, charset),
      setOf(odd, 8, charset),
    ]),
    enumOf("'a','?','c'", 3, 'latin1'),
    enumOf(many(3), 3, 'binary'),
    ...[255, 256].map((count) => enumOf(many(count), count, 'ascii')),
    ...[9, 24, 32, 33, 64].map((count) => setOf(many(count), count, 'ascii')),
  ];
}

function json(lab: Lab): ColumnType {
  const numbers = '[9007199254740993, 18446744073709551615, -9223372036854775808, 32768, -32769, 65536, 4294967296]';
  const doubles =
    '[2.0, -0.0, 1e14, 1e15, 1e16, 1e-14, 1e-15, 1e-16, 1234567890123456.7, 1.2345678901234567e-12, 1e308]';
  const escapes = JSON.stringify({ 'k"\n': String.fromCharCode(...Array(161).keys()), '': '🙂\u2028' });
  const edges = ['null', 'true', '"a"', '{}', '[]', '-1', '{"a":\r\n [[], {"b": false}]}', numbers, doubles, escapes];
  const large = `JSON_OBJECT('s', REPEAT('x', 70000), 'n', JSON_ARRAY(70000, -5, NULL, REPEAT('y', 70000)), 'i', -70000)`;
  const opaque = [
    ...['1.50', '-0.001', '12345678901234567890123.000', "DATE '2024-02-29'", "TIMESTAMP '2024-02-29 10:00:00.12'"],
    ...["TIME '-838:59:58.5'", "X'00ff'", "b'101'", "REPEAT(X'ab', 57)", "REPEAT(X'ab', 200)"],
  ].map((value) => `JSON_ARRAY(${value})`);
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 3 }),
    fc.double(finite),
    range(-1e9, 1e9).map((n) => n / 1000),
  );
  const random = value.map((found) => text(JSON.stringify(found, null, 1)));
  return typeOf('JSON', [...edges.map(text), large, ...(lab.isMariadb ? [] : opaque)], random, {
    json: (printed: string) => printed.replace(/[\r\n]/g, lab.isMariadb ? ' ' : '\\n'),
    canBeKey: false,
  });
}

function geometries(): ColumnType[] {
  const ring = '(0 0,4 0,4 4.5,0 0)';
  const shapes = ['POINT(1 -2)', `LINESTRING${ring}`, `POLYGON(${ring},(2 1,3 1,3 2,2 1))`, `MULTIPOINT${ring}`];
  shapes.push(`MULTILINESTRING(${ring},${ring})`, `MULTIPOLYGON((${ring}))`, `GEOMETRYCOLLECTION(${shapes.join()})`);
  const point = fc.tuple(range(-720, 720), range(-360, 360)).map(([x, y]) => `POINT(${x / 4}, ${y / 4})`);
  const oracle = {
    select: 'CONVERT(ST_AsGeoJSON(?) USING utf8mb4)',
    json: (printed: string) => JSON.stringify(JSON.parse(printed)),
    canBeKey: false,
  };
  return [
    typeOf(
      'GEOMETRY',
      shapes.map((shape) => `ST_GeomFromText('${shape}')`),
      point,
      oracle,
    ),
    typeOf('POINT', ['POINT(0, 0)'], point, oracle),
  ];
}

function mariadbTypes(): ColumnType[] {
  const sparse = (length: number): Arbitrary<string> =>
    fc
      .array(fc.constantFrom(0, 0, 0, 0, 1, 0xff), { minLength: length, maxLength: length })
      .map((bytes) => hex(Buffer.from(bytes)));
  const addresses = [
    '::',
    '::1',
    '::1.2.3.4',
    '::ffff:1.2.3.4',
    '::ffff:0:0',
    '1::',
    '1:0:2:3:4:5:6:7',
    '1:0:0:2:0:0:3:0',
  ];
  const uuids = ['00000000-0000-0000-0000-000000000000', '11223344-5566-1788-99aa-bbccddee0000'];
  const compressible = ["''", "'z'", "REPEAT('z', 255)", "REPEAT('é', 200)"];
  return [
    typeOf('UUID', uuids.map(quoted), fc.uuid({ version: [1, 4, 7] }).map(quoted)),
    typeOf('INET6', addresses.map(quoted), sparse(16)),
    typeOf('INET4', ["'0.0.0.0'", "'192.0.2.0'", "'255.255.255.255'"], sparse(4)),
    typeOf('YEAR(2)', ['0', '1970', '2005'], range(1970, 2069).map(String), { ...asPrinted, canBeKey: false }),
    ...['TEXT COMPRESSED', 'VARCHAR(255) COMPRESSED CHARSET latin1', 'VARCHAR(300) COMPRESSED'].map((name) =>
      typeOf(
        name,
        compressible,
        range(0, 120).map((count) => `REPEAT('ab', ${count})`),
        { canBeKey: false },
      ),
    ),
  ];
}

export function columnTypes(lab: Lab): ColumnType[] {
  const shared = [integers, bits, decimals, approximates, temporals, strings, binaries, labelled, geometries];
  return [...shared.flatMap((family) => family(lab)), json(lab), ...(lab.isMariadb ? mariadbTypes() : [])];
}

/** Each kind of type is as likely as any other, however many variants it has. */
export function anyOf(types: ColumnType[]): Arbitrary<ColumnType> {
  const kindOf = ({ definition }: ColumnType): string =>
    /^[A-Z]+/.exec(definition)![0].replace(/^\w+(INT|TEXT|BLOB)/, '$1');
  const kinds = [...new Set(types.map(kindOf))];
  return fc.oneof(...kinds.map((kind) => fc.constantFrom(...types.filter((type) => kindOf(type) === kind))));
}

export function valueOf({ edges, random }: ColumnType): Arbitrary<string> {
  return fc.oneof({ arbitrary: fc.constantFrom(...edges), weight: 1 }, { arbitrary: random, weight: 3 });
}
