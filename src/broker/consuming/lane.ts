export type LaneKey = string | number;

const compactAfter = 1024;

/** Unsettled messages that must be consumed one after another, as their offsets. */
export class Lane<Owner> {
  /** The batch that has the lane. Nothing else gets a message of it meanwhile. */
  holder: object | undefined = undefined;
  /** How many messages, from the head, are with the holder. */
  taken = 0;
  /** The first message that was left out for lack of memory. All later ones are left out too. */
  skippedFrom: number | undefined = undefined;
  /** Its place in the line of retries that are due, or 0 if it is not in that line. */
  ticket = 0;
  /** The last offset that was added. */
  last: number;

  private offsets: number[];
  private start = 0;

  constructor(
    readonly scheduler: Owner,
    readonly key: LaneKey,
    offset: number,
  ) {
    this.offsets = [offset];
    this.last = offset;
  }

  get size(): number {
    return this.offsets.length - this.start;
  }

  get head(): number {
    return this.offsets[this.start]!;
  }

  /** The first message that is not taken. */
  get next(): number {
    return this.offsets[this.start + this.taken]!;
  }

  push(offset: number): void {
    this.offsets.push(offset);
    this.last = offset;
  }

  shift(): void {
    this.start++;
    if (this.start < compactAfter || this.start < this.size) return;
    this.offsets = this.offsets.slice(this.start);
    this.start = 0;
  }
}
