import type { Flavour } from '../connection/session.js';
import { bitAt, bitmapBytes, ByteReader } from './byte-reader.js';
import { decimalBytes } from './decimal-cells.js';
import { BinlogError, type TableShape } from './events.js';

export type LoggedType =
  | 'integer'
  | 'year'
  | 'bit'
  | 'decimal'
  | 'float'
  | 'double'
  | 'date'
  | 'datetime'
  | 'timestamp'
  | 'time'
  | 'old datetime'
  | 'old timestamp'
  | 'old time'
  | 'char'
  | 'varchar'
  | 'blob'
  | 'enum'
  | 'set'
  | 'json'
  | 'geometry'
  | 'vector';

/** How a table map says that a column is written. */
export interface LoggedColumn {
  type: LoggedType;
  /** What follows the type in brackets: bytes, bits, digits, or the bytes of a length. */
  sizes: number[];
  /** Of each value, or with `prefixed` of the length before each value. */
  bytes: number;
  prefixed?: true;
  compressed?: true;
  // The rest is there only as far as binlog_row_metadata goes.
  name?: string;
  unsigned?: boolean;
  collation?: number;
  labels?: Buffer[];
}

const metadataTypes = { signedness: 1, defaultCharset: 2, charsets: 3, names: 4, setLabels: 5, enumLabels: 6 };

export function readLoggedColumns({ flavour, bytes }: TableShape): LoggedColumn[] {
  const reader = new ByteReader(bytes);
  const codes = reader.slice(reader.packed());
  const parameters = reader.part(reader.packed());
  const columns = Array.from(codes, (code) => readColumn(code, parameters));
  if (parameters.remaining > 0) throw new BinlogError('damaged', 'a table map describes more columns than it has');
  reader.skip(bitmapBytes(columns.length));
  addMetadata(columns, reader.fields(), flavour);
  return columns;
}

function fixed(type: LoggedType, bytes: number, ...sizes: number[]): LoggedColumn {
  return { type, bytes, sizes };
}

function integer(bytes: number): LoggedColumn {
  return fixed('integer', bytes, bytes);
}

function temporal(type: LoggedType, wholeBytes: number, scale: number): LoggedColumn {
  return fixed(type, wholeBytes + Math.ceil(scale / 2), within(scale, 0, 6));
}

function short(type: LoggedType, maxBytes: number): LoggedColumn {
  return { type, bytes: maxBytes > 255 ? 2 : 1, prefixed: true, sizes: [maxBytes] };
}

function long(type: LoggedType, lengthBytes: number): LoggedColumn {
  return { type, bytes: within(lengthBytes, 1, 4), prefixed: true, sizes: [lengthBytes] };
}

function within(size: number, least: number, most: number): number {
  if (size < least || size > most) throw new BinlogError('damaged', `a table map gives a column the size ${size}`);
  return size;
}

/** By the codes of `enum_field_types`. */
const columnReaders: Record<number, (parameters: ByteReader) => LoggedColumn> = {
  1: () => integer(1),
  2: () => integer(2),
  3: () => integer(4),
  4: (parameters) => fixed('float', within(parameters.uint(1), 4, 4)),
  5: (parameters) => fixed('double', within(parameters.uint(1), 8, 8)),
  7: () => fixed('old timestamp', 4),
  8: () => integer(8),
  9: () => integer(3),
  10: () => fixed('date', 3),
  11: () => fixed('old time', 3),
  12: () => fixed('old datetime', 8),
  13: () => fixed('year', 1),
  15: (parameters) => short('varchar', parameters.uint(2)),
  16: (parameters) => {
    const bits = within(parameters.uint(1) + 8 * parameters.uint(1), 1, 64);
    return fixed('bit', bitmapBytes(bits), bits);
  },
  17: (parameters) => temporal('timestamp', 4, parameters.uint(1)),
  18: (parameters) => temporal('datetime', 5, parameters.uint(1)),
  19: (parameters) => temporal('time', 3, parameters.uint(1)),
  140: (parameters) => ({ ...long('blob', parameters.uint(1)), compressed: true }),
  141: (parameters) => {
    // The size counts the byte that says how a value is compressed.
    const maxBytes = parameters.uint(2);
    return { ...short('varchar', maxBytes), sizes: [maxBytes - 1], compressed: true };
  },
  242: (parameters) => long('vector', parameters.uint(1)),
  245: (parameters) => long('json', parameters.uint(1)),
  246: (parameters) => {
    const digits = within(parameters.uint(1), 1, 65);
    const scale = within(parameters.uint(1), 0, digits);
    return fixed('decimal', decimalBytes(digits, scale), digits, scale);
  },
  252: (parameters) => long('blob', parameters.uint(1)),
  254: (parameters) => {
    const [realCode, size] = [parameters.uint(1), parameters.uint(1)];
    if (realCode === 247) return fixed('enum', within(size, 1, 2), size);
    if (realCode === 248) return fixed('set', within(size, 1, 8), size);
    // The two high bits of a CHAR's size are folded, inverted, into its code.
    return short('char', size + ((~realCode & 0x30) << 4));
  },
  255: (parameters) => long('geometry', parameters.uint(1)),
};

function readColumn(code: number, parameters: ByteReader): LoggedColumn {
  const read = columnReaders[code];
  if (!read) throw new BinlogError('unsupported', `it has a column of type ${code}`);
  return read(parameters);
}

// Each list covers only the columns that it applies to, and the two flavours disagree on which those are.
function addMetadata(columns: LoggedColumn[], fields: Map<number, ByteReader>, flavour: Flavour): void {
  const ofType = (...types: LoggedType[]): LoggedColumn[] => columns.filter(({ type }) => types.includes(type));

  const names = fields.get(metadataTypes.names);
  if (names) for (const column of columns) column.name = names.text(names.packed());

  const signs = fields.get(metadataTypes.signedness)?.slice();
  if (signs) {
    for (const [ordinal, column] of ofType('integer', 'decimal', 'float', 'double', 'year').entries()) {
      // MySQL 9.7 gives YEAR a bit and 8.0.15 does not, so the bits after one cannot be placed.
      if (column.type === 'year' && flavour === 'mysql') break;
      column.unsigned = bitAt(signs, 0, ordinal ^ 7);
    }
  }

  const strings = ofType('char', 'varchar', 'blob', flavour === 'mariadb' ? 'geometry' : 'vector');
  const charsets = fields.get(metadataTypes.charsets);
  if (charsets) for (const column of strings) column.collation = charsets.packed();
  const usual = fields.get(metadataTypes.defaultCharset);
  if (usual) {
    const collation = usual.packed();
    for (const column of strings) column.collation = collation;
    while (usual.remaining > 0) strings[within(usual.packed(), 0, strings.length - 1)]!.collation = usual.packed();
  }

  addLabels(ofType('set'), fields.get(metadataTypes.setLabels));
  addLabels(ofType('enum'), fields.get(metadataTypes.enumLabels));
}

function addLabels(columns: LoggedColumn[], labels: ByteReader | undefined): void {
  if (!labels) return;
  for (const column of columns) {
    const length = within(labels.packed(), 0, labels.remaining);
    column.labels = Array.from({ length }, () => labels.slice(labels.packed()));
  }
}
