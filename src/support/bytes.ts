import assert from 'node:assert';
import { backslash, quotationMark, zero } from './ascii.js';

const minCapacity = 256;
/** Beyond this, it grows by a quarter: doubling would reserve much that is never used. */
const maxGrowth = 16 << 20;
const maxKeptCapacity = 8 << 20;
/** Up to these sizes, a loop takes less time than a call into Node. */
const maxLoopedBytes = 128;
const maxLoopedCharacters = 48;

/** The tests set this, so that a slice which is used after its time shows as garbage and not as plausible old data. */
const overwritesReleased = process.env.ROWTIDE_OVERWRITE_RELEASED === '1';
const garbage = 0xdb;

const noRoom = Buffer.alloc(0);

/**
 * Bytes that grow at their end. Rows travel in these from the socket to the bulk request: a string or a Buffer for
 * each would cost the garbage collector more than all of the copying costs.
 */
export class Bytes {
  /** Setting it lower drops the rest. */
  length: number;
  /** Both are replaced when it grows, and reach beyond `length`. */
  buffer: Buffer;
  view: DataView;
  private capacity: number;
  private memory: ArrayBufferLike;
  private memoryOffset: number;

  /** @param content is not copied */
  constructor(content: Buffer = noRoom) {
    this.buffer = content;
    this.memory = content.buffer;
    this.memoryOffset = content.byteOffset;
    this.length = this.capacity = content.length;
    this.view = new DataView(this.memory, this.memoryOffset, content.length);
  }

  static of(text: string): Bytes {
    return new Bytes(Buffer.from(text));
  }

  /** Makes sure that this many more fit into `buffer`. */
  reserve(count: number): void {
    if (this.length + count > this.capacity) this.grow(count);
  }

  /** Leaves room to be filled in later. @returns where it starts */
  skip(count: number): number {
    this.reserve(count);
    return (this.length += count) - count;
  }

  /** Ends the life of every slice. */
  clear(): this {
    if (overwritesReleased) this.buffer.fill(garbage, 0, this.length);
    this.length = 0;
    if (this.capacity > maxKeptCapacity) this.use(noRoom);
    return this;
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.length++] = value;
  }

  append(source: Bytes, start = 0, end = source.length): void {
    let at = this.skip(end - start);
    if (end - start > maxLoopedBytes) return this.buffer.set(source.range(start, end), at);
    const from = source.view;
    const to = this.view;
    let next = start;
    for (; next + 4 <= end; next += 4, at += 4) to.setInt32(at, from.getInt32(next, true), true);
    for (; next < end; next++, at++) to.setUint8(at, from.getUint8(next));
  }

  /** As `append`, and slower. */
  appendBuffer(source: Uint8Array, start = 0, end = source.length): void {
    let at = this.skip(end - start);
    const { buffer } = this;
    if (end - start > maxLoopedCharacters) buffer.set(source.subarray(start, end), at);
    else for (let next = start; next < end; next++) buffer[at++] = source[next]!;
  }

  /** In UTF-8. */
  text(text: string): void {
    if (text.length <= maxLoopedCharacters && this.ascii(text, false)) return;
    this.reserve(3 * text.length <= this.capacity - this.length ? 0 : Buffer.byteLength(text));
    this.length += this.buffer.write(text, this.length);
  }

  /** As a string of JSON. */
  quoted(text: string): void {
    this.byte(quotationMark);
    if (text.length <= maxLoopedCharacters && this.ascii(text, true)) return this.byte(quotationMark);
    this.length--;
    this.text(JSON.stringify(text));
  }

  /** A whole number that is not negative, with zeros before it where it has fewer digits than `width`. */
  digits(value: number, width = 1): void {
    if (value >= 1e9) {
      // Integer division is the quick one, and works on 32 bits.
      const low = value % 1e9;
      this.digits((value - low) / 1e9, width - 9);
      return this.digits(low, 9);
    }
    let rest = value | 0;
    let count = 1;
    for (let limit = 10; limit <= rest; limit *= 10) count++;
    const start = this.skip(Math.max(count, width));
    const { buffer } = this;
    for (let at = this.length - 1; at >= start; at--) {
      const tens = (rest / 10) | 0;
      buffer[at] = zero + rest - 10 * tens;
      rest = tens;
    }
  }

  /** Not a copy: it holds only until the next change. */
  slice(start = 0, end = this.length): Buffer {
    return this.buffer.subarray(start, end);
  }

  toString(start = 0, end = this.length): string {
    // UTF-8 is the default, and naming it would cost a look-up.
    return this.buffer.toString(undefined, start, end);
  }

  /** As `slice`, and twice as fast. */
  range(start: number, end: number): Uint8Array {
    return new Uint8Array(this.memory, this.memoryOffset + start, end - start);
  }

  /** @returns false, having added nothing, if the text needs more than one byte for each character */
  private ascii(text: string, isQuoted: boolean): boolean {
    this.reserve(text.length);
    const { buffer, length } = this;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code > 0x7f || (isQuoted && (code < 0x20 || code === quotationMark || code === backslash))) return false;
      buffer[length + at] = code;
    }
    this.length += text.length;
    return true;
  }

  private grow(count: number): void {
    let capacity = minCapacity;
    while (capacity < this.length + count) capacity += Math.min(capacity, Math.max(maxGrowth, capacity >>> 2));
    const room = Buffer.allocUnsafeSlow(capacity);
    this.buffer.copy(room, 0, 0, this.length);
    this.use(room);
  }

  private use(room: Buffer): void {
    this.buffer = room;
    this.memory = room.buffer;
    this.memoryOffset = room.byteOffset;
    this.capacity = room.length;
    this.view = new DataView(this.memory, this.memoryOffset, room.length);
  }
}

export const nullJson = Bytes.of('null');

const scratch = new Bytes();

/** What a function adds to bytes, as a string. Calls can be nested. */
export function printed(print: (out: Bytes) => void): string {
  const start = scratch.length;
  try {
    print(scratch);
    return scratch.toString(start);
  } finally {
    if (start === 0) scratch.clear();
    else scratch.length = start;
  }
}

/** Bytes that serve one task after another. New ones of some megabytes would set off full garbage collections. */
export class BufferPool {
  private readonly kept: Bytes[] = [];

  constructor(private readonly maxKept: number) {}

  take(): Bytes {
    return this.kept.pop() ?? new Bytes();
  }

  /** Only for when nothing refers to them or to a slice of them any more. */
  give(bytes: Bytes): void {
    assert(!this.kept.includes(bytes), 'A buffer was released twice.');
    bytes.clear();
    if (this.kept.length < this.maxKept) this.kept.push(bytes);
  }
}
