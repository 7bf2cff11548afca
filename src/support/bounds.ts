/** Where items lie that were written one after another into one buffer. They are named by their ordinals. */
export class Bounds {
  /** Where each item starts, and where the last one ends. */
  private readonly offsets = [0];

  get length(): number {
    return this.offsets.length - 1;
  }

  /** Where the last item ends, and the next one starts. */
  get end(): number {
    return this.offsets[this.offsets.length - 1]!;
  }

  push(end: number): void {
    this.offsets.push(end);
  }

  /** @param ordinal up to `length`, which gives `end` */
  startOf(ordinal: number): number {
    return this.offsets[ordinal]!;
  }

  endOf(ordinal: number): number {
    return this.offsets[ordinal + 1]!;
  }

  sizeOf(ordinal: number): number {
    return this.endOf(ordinal) - this.startOf(ordinal);
  }
}
