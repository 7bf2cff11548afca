import type { Sequence } from '../../model/version.js';

/** The one issuer of versions. The last one is stored with every commit, so none is ever issued twice. */
export class Sequencer {
  constructor(private issued: Sequence) {}

  get last(): Sequence {
    return this.issued;
  }

  next(): Sequence {
    return ++this.issued as Sequence;
  }

  /** Makes every later one higher than this. */
  raiseTo(floor: Sequence): void {
    if (floor > this.issued) this.issued = floor;
  }
}
