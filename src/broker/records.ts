/**
 * Messages side by side in one buffer, with no object for any of them. Numbers are little-endian. The layout is that
 * of a pack on RocketMQ, and so a stored format.
 *
 *     record:  u32 group bytes, u32 body bytes, the group, the body
 */
import { Bytes } from '../support/bytes.js';

const headerBytes = 8;

export class Records {
  /** Where each record starts, and where the last one ends. */
  private readonly bounds = [0];

  /** @param bytes may hold records already */
  constructor(readonly bytes = new Bytes()) {
    while (this.byteLength < bytes.length) this.bounds.push(this.bodyEnd(this.length));
  }

  get length(): number {
    return this.bounds.length - 1;
  }

  get byteLength(): number {
    return this.bounds[this.bounds.length - 1]!;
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

  addFrom(other: Records, place: number): void {
    this.bytes.length = this.byteLength;
    this.bytes.append(other.bytes, other.bounds[place], other.bounds[place + 1]);
    this.bounds.push(this.bytes.length);
  }

  sizeOf(place: number): number {
    return this.bounds[place + 1]! - this.bounds[place]!;
  }

  groupStart(place: number): number {
    return this.bounds[place]! + headerBytes;
  }

  bodyStart(place: number): number {
    return this.groupStart(place) + this.bytes.view.getUint32(this.bounds[place]!, true);
  }

  bodyEnd(place: number): number {
    return this.bodyStart(place) + this.bytes.view.getUint32(this.bounds[place]! + 4, true);
  }

  messageGroup(place: number): string {
    return this.bytes.toString(this.groupStart(place), this.bodyStart(place));
  }

  /** Not a copy. */
  body(place: number): Buffer {
    return this.bytes.slice(this.bodyStart(place), this.bodyEnd(place));
  }

  /** Each with strings of its own, for where there are few. */
  *[Symbol.iterator](): Generator<[messageGroup: string, body: string]> {
    for (let place = 0; place < this.length; place++) yield [this.messageGroup(place), this.body(place).toString()];
  }
}
