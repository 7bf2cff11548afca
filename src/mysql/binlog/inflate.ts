import { inflateRawSync, inflateSync } from 'node:zlib';
import type { ByteReader } from './byte-reader.js';
import { BinlogError } from './events.js';

/** The ceiling of `max_allowed_packet`: no server sends a larger event. */
export const maxEventBytes = 2 ** 30;

/** The statement or the rows of an event that MariaDB wrote under `log_bin_compress`. */
export function inflateEventPart(reader: ByteReader): Buffer {
  return inflate(reader, reader.uint(1));
}

/** The value of one of MariaDB's COMPRESSED columns. A short one is stored as it is, behind a zero. */
export function inflateColumn(reader: ByteReader): Buffer {
  const header = reader.remaining === 0 ? 0 : reader.uint(1);
  return header === 0 ? reader.slice() : inflate(reader, header);
}

function inflate(reader: ByteReader, header: number): Buffer {
  if (header >> 4 !== 8) throw new BinlogError('unsupported', `it is compressed by method ${header >> 4}`);
  const length = reader.slice(header & 7).reduce((sum, byte) => sum * 256 + byte, 0);
  if (length > maxEventBytes) throw new BinlogError('damaged', `it claims to inflate to ${length} bytes`);
  let inflated: Buffer;
  try {
    inflated = (header & 8 ? inflateRawSync : inflateSync)(reader.slice(), { maxOutputLength: length || 1 });
  } catch (cause) {
    throw new BinlogError('damaged', 'its zlib data cannot be inflated', { cause });
  }
  if (inflated.length !== length) throw new BinlogError('damaged', 'it inflates to less than it claims');
  return inflated;
}
