import { lineFeed } from '../support/ascii.js';
import { Bounds } from '../support/bounds.js';
import { BufferPool, Bytes } from '../support/bytes.js';

export interface BulkWrite {
  id: string;
  routing?: string;
  version: number;
  /** Holds the document, as JSON on one line. A write without it is a delete. */
  source?: Bytes;
  /** Where in `source` the document lies, if it is not all of it. */
  start?: number;
  end?: number;
}

interface Action {
  _id: string;
  routing?: string;
  version: number;
}

const action = {
  index: Bytes.of('{"index":{"_id":'),
  delete: Bytes.of('{"delete":{"_id":'),
  routing: Bytes.of(',"routing":'),
  version: Bytes.of(',"version":'),
  // An equal version is taken, so that a replay is no conflict.
  end: Bytes.of(',"version_type":"external_gte"}}\n'),
};
/**
 * The server ignores `require_alias` on deletes, and creates the index for one that has a version, unless another
 * action of the request forbids it. This one does, and changes nothing.
 */
const guard = Buffer.from('{"update":{"_id":"rowtide: no such document"}}\n{"doc":{}}\n');

const pool = new BufferPool(4);

/** Writes, as the body of their request and in no other form. */
export class Bulk {
  newestVersion = 0;
  private isReusable = true;
  private readonly bytes = pool.take();
  private readonly bounds = new Bounds();

  constructor(writes: Iterable<BulkWrite> = []) {
    for (const write of writes) this.add(write);
  }

  get length(): number {
    return this.bounds.length;
  }

  add({ id, routing, version, source, start, end }: BulkWrite): void {
    const { bytes } = this;
    bytes.append(source ? action.index : action.delete);
    bytes.quoted(id);
    if (routing !== undefined) {
      bytes.append(action.routing);
      bytes.quoted(routing);
    }
    bytes.append(action.version);
    bytes.digits(version);
    bytes.append(action.end);
    if (source) {
      bytes.append(source, start, end);
      bytes.byte(lineFeed);
    }
    this.bounds.push(bytes.length);
    this.newestVersion = Math.max(this.newestVersion, version);
  }

  isDelete(ordinal: number): boolean {
    return this.bytes.buffer[this.bounds.startOf(ordinal) + 2] === action.delete.buffer[2];
  }

  /** Reads a write back, which is slow. Its source holds until `release`. */
  at(ordinal: number): BulkWrite {
    const { bytes, bounds } = this;
    const start = bytes.buffer.indexOf(lineFeed, bounds.startOf(ordinal)) + 1;
    const line = JSON.parse(bytes.toString(bounds.startOf(ordinal), start)) as { index?: Action; delete?: Action };
    const { _id: id, routing, version } = line.index ?? line.delete!;
    return { id, routing, version, ...(line.index && { source: bytes, start, end: bounds.endOf(ordinal) - 1 }) };
  }

  /** The body of a request for some of the writes. */
  body(from: number, to: number): Buffer {
    const lines = this.bytes.slice(this.bounds.startOf(from), this.bounds.startOf(to));
    for (let ordinal = from; ordinal < to; ordinal++) if (!this.isDelete(ordinal)) return lines;
    return Buffer.concat([lines, guard]);
  }

  /** For after a request that failed: a socket may still be reading its body. */
  keepFromReuse(): void {
    this.isReusable = false;
  }

  /** Lets its memory serve another. Call it once at most, and do not use the bulk afterwards. */
  release(): void {
    if (this.isReusable) pool.give(this.bytes);
  }
}
