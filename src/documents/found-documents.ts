import { Spares, type Bytes } from '../support/bytes.js';
import type { Row } from '../mysql/values/row.js';

const spares = new Spares(4);

/** What a query has found: JSON values side by side, which are named by their places. */
export class FoundDocuments {
  readonly bytes = spares.take();
  /** Of the columns of each one's id and routing, and of those by which it embeds. */
  readonly texts: Row['text'][] = [];
  /** Where each starts, and where the last one ends. */
  private readonly bounds = [0];

  get length(): number {
    return this.texts.length;
  }

  /** Ends the one whose JSON has just been added to `bytes`. */
  push(text: Row['text']): void {
    this.texts.push(text);
    this.bounds.push(this.bytes.length);
  }

  write(place: number, out: Bytes): void {
    out.append(this.bytes, this.bounds[place], this.bounds[place + 1]);
  }

  sizeOf(place: number): number {
    return this.bounds[place + 1]! - this.bounds[place]!;
  }

  json(place: number): string {
    return this.bytes.toString(this.bounds[place], this.bounds[place + 1]);
  }

  /** Lets their memory serve others. Call it once at most, and use no JSON afterwards. */
  release(): void {
    spares.give(this.bytes);
  }
}
