import { Decompress } from 'fzstd';
import type { ByteReader } from './byte-reader.js';
import { BinlogError } from './events.js';
import { maxEventBytes } from './inflate.js';

const fieldTypes = { compression: 2, uncompressedBytes: 3 };
const compressions = { zstd: 0, none: 255 };
const zstdMagic = 0xfd2fb528;
/** What MySQL's highest compression level asks for. */
const maxWindowBytes = 2 ** 27;
/** An event's size ends at this byte of its header. */
const sizeEnd = 13;

/** The events inside a TRANSACTION_PAYLOAD. It holds one event and the zstd window at a time. */
export function* readPayload(body: ByteReader): Generator<Buffer> {
  const fields = body.fields();
  const compression = fields.get(fieldTypes.compression)?.packed();
  if (compression === compressions.none) {
    yield* splitEvents([body.slice()], Infinity);
    return;
  }
  if (compression !== compressions.zstd) {
    throw new BinlogError('unsupported', `its payload is compressed by method ${compression}`);
  }
  const totalBytes = fields.get(fieldTypes.uncompressedBytes)?.packed() ?? 0;
  const foundBytes = yield* splitEvents(decompress(body, totalBytes), totalBytes);
  if (foundBytes !== totalBytes) throw new BinlogError('damaged', 'its payload is shorter than it claims');
}

/**
 * Returns how many bytes there were. Pieces are joined only once an event is whole: a claimed size reserves nothing.
 */
function* splitEvents(pieces: Iterable<Uint8Array>, maxBytes: number): Generator<Buffer, number> {
  let held: Uint8Array[] = [];
  let heldBytes = 0;
  let neededBytes = sizeEnd;
  let totalBytes = 0;
  for (const piece of pieces) {
    held.push(piece);
    heldBytes += piece.length;
    totalBytes += piece.length;
    if (totalBytes > maxBytes) throw new BinlogError('damaged', 'its payload is longer than it claims');
    if (heldBytes < neededBytes) continue;

    let rest = Buffer.concat(held);
    for (;;) {
      neededBytes = rest.length < sizeEnd ? sizeEnd : rest.readUInt32LE(sizeEnd - 4);
      if (neededBytes < sizeEnd || neededBytes > maxEventBytes) {
        throw new BinlogError('damaged', `its payload holds an event of ${neededBytes} bytes`);
      }
      if (rest.length < neededBytes) break;
      yield rest.subarray(0, neededBytes);
      rest = rest.subarray(neededBytes);
    }
    held = [rest];
    heldBytes = rest.length;
  }
  if (heldBytes > 0) throw new BinlogError('damaged', 'its payload ends inside an event');
  return totalBytes;
}

// fzstd expands all that it is given at once, so it is given one block, of at most 128 KiB, at a time.
function* decompress(body: ByteReader, totalBytes: number): Generator<Uint8Array> {
  while (body.remaining > 0) {
    const output: Uint8Array[] = [];
    const stream = new Decompress((piece) => output.push(piece));
    const push = (bytes: Buffer, last: boolean): void => {
      try {
        stream.push(bytes, last);
      } catch (cause) {
        throw new BinlogError('damaged', 'its zstd data cannot be decompressed', { cause });
      }
    };

    const frame = readFrameHeader(body, totalBytes);
    push(frame.header, false);
    for (let last = false; !last;) {
      const start = body.offset;
      const block = body.uint(3);
      const isRun = ((block >> 1) & 3) === 1;
      last = (block & 1) === 1;
      body.skip((isRun ? 1 : block >> 3) + (last ? frame.checksumBytes : 0));
      push(body.bytes.subarray(start, body.offset), last);
      yield* output.splice(0);
    }
  }
}

/**
 * Rewrites the header with a window no larger than the content. MySQL asks for megabytes even for one row, and
 * fzstd allocates the window and moves all of it for each block.
 */
function readFrameHeader(body: ByteReader, totalBytes: number): { header: Buffer; checksumBytes: number } {
  const magic = body.slice(4);
  const descriptor = body.uint(1);
  const hasDictionary = (descriptor & 3) !== 0;
  if (magic.readUInt32LE() !== zstdMagic || hasDictionary) throw new BinlogError('damaged', 'its payload is not zstd');

  const singleSegment = (descriptor & 0x20) !== 0;
  let windowBytes = totalBytes;
  if (!singleSegment) {
    const window = body.uint(1);
    windowBytes = Math.min(totalBytes, 2 ** (10 + (window >> 3)) * (1 + (window & 7) / 8));
  }
  if (windowBytes > maxWindowBytes) throw new BinlogError('damaged', `it needs a zstd window of ${windowBytes} bytes`);
  body.skip([singleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!);

  const exponent = Math.max(0, Math.ceil(Math.log2(windowBytes)) - 10);
  const checksumFlag = descriptor & 4;
  return { header: Buffer.from([...magic, checksumFlag, exponent << 3]), checksumBytes: checksumFlag ? 4 : 0 };
}
