/**
 * Messages side by side in one buffer, with no object for any of them. Numbers are little-endian. The layout is that
 * of a pack on RocketMQ, and so a stored format.
 *
 *     record:  u32 group bytes, u32 body bytes, the group, the body
 */
import { Bounds } from '../support/bounds.js';
import { Bytes } from '../support/bytes.js';

const headerBytes = 8;

export class Records {
  private readonly bounds = new Bounds();

  /** @param bytes may hold records already */
  constructor(readonly bytes = new Bytes()) {
    while (this.byteLength < bytes.length) this.bounds.push(this.bodyEnd(this.length));
  }

  get length(): number {
    return this.bounds.length;
  }

  get byteLength(): number {
    return this.bounds.end;
  }

  /** Starts a record, whose group the caller then adds to `bytes`. One that is never ended does not count. */
  begin(): void {
    this.bytes.length = this.byteLength;
    this.bytes.skip(headerBytes);
  }

  beginBody(): void {
    const { bytes, byteLength: start } = this;
    bytes.view.setUint32(start, bytes.length - start - headerBytes, true);
  }

  end(): void {
    const { bytes, byteLength: start } = this;
    bytes.view.setUint32(start + 4, bytes.length - this.bodyStart(this.length), true);
    this.bounds.push(bytes.length);
  }

  add(messageGroup: string, body: string): void {
    this.begin();
    this.bytes.text(messageGroup);
    this.beginBody();
    this.bytes.text(body);
    this.end();
  }

  addFrom(other: Records, ordinal: number): void {
    this.bytes.length = this.byteLength;
    this.bytes.append(other.bytes, other.bounds.startOf(ordinal), other.bounds.endOf(ordinal));
    this.bounds.push(this.bytes.length);
  }

  sizeOf(ordinal: number): number {
    return this.bounds.sizeOf(ordinal);
  }

  groupStart(ordinal: number): number {
    return this.bounds.startOf(ordinal) + headerBytes;
  }

  bodyStart(ordinal: number): number {
    return this.groupStart(ordinal) + this.bytes.view.getUint32(this.bounds.startOf(ordinal), true);
  }

  bodyEnd(ordinal: number): number {
    return this.bodyStart(ordinal) + this.bytes.view.getUint32(this.bounds.startOf(ordinal) + 4, true);
  }

  messageGroup(ordinal: number): string {
    return this.bytes.toString(this.groupStart(ordinal), this.bodyStart(ordinal));
  }

  /** Not a copy. */
  body(ordinal: number): Buffer {
    return this.bytes.slice(this.bodyStart(ordinal), this.bodyEnd(ordinal));
  }

  /** Each with strings of its own, for where there are few. */
  *[Symbol.iterator](): Generator<[messageGroup: string, body: string]> {
    for (let ordinal = 0; ordinal < this.length; ordinal++)
      yield [this.messageGroup(ordinal), this.body(ordinal).toString()];
  }
}
