import { createHash } from 'node:crypto';
import type { Broker, Producer } from '../broker/index.js';

/** docs/formats.md describes it. */
const format = 1;
export const maxKeptDocumentBytes = 16 << 10;

export interface DocumentName {
  id: string;
  routing?: string;
}

/** A document that the index does not have in its latest state, and why. */
export interface DeadLetter extends DocumentName {
  index: string;
  database: string;
  table: string;
  key: (string | null)[];
  version: number;
  reason: string;
  /** Milliseconds since the epoch. */
  rejectedAt: number;
  /** The start of what was refused. */
  document: string;
}

/** The dead letters of one index, one at most for each document, kept in the broker's state. */
export class DeadLetters {
  count: number;
  private readonly prefix: string;
  private readonly producer: Producer;

  constructor(
    private readonly broker: Broker,
    index: string,
  ) {
    this.prefix = `dead-letter/${index}/`;
    this.producer = broker.producer();
    this.count = 0;
    for (const each = this.list(); !each.next().done;) this.count++;
  }

  *list(): Generator<DeadLetter, void> {
    for (const [, stored] of this.broker.listState(this.prefix)) yield JSON.parse(stored) as DeadLetter;
  }

  find(name: DocumentName): DeadLetter | undefined {
    const stored = this.count === 0 ? undefined : this.broker.readState(this.keyOf(name));
    return stored === undefined ? undefined : (JSON.parse(stored) as DeadLetter);
  }

  /** Resolves once on disk. Of `cleared`, those that have no dead letter are passed over. */
  async update(added: DeadLetter[], cleared: DocumentName[]): Promise<void> {
    const removed = this.count === 0 ? [] : cleared.filter((name) => this.find(name));
    if (added.length === 0 && removed.length === 0) return;
    const state: Record<string, string | null> = {};
    for (const name of removed) state[this.keyOf(name)] = null;
    for (const letter of added) state[this.keyOf(letter)] = JSON.stringify({ format, ...letter });
    this.count += added.filter((letter) => !this.find(letter)).length - removed.length;
    await this.producer.sendBatch([], { state });
  }

  /** Clears, in bounded steps, those for which the test holds. @returns how many */
  async clear(test: (letter: DeadLetter) => boolean): Promise<number> {
    const names: DocumentName[] = [];
    for (const letter of this.list()) if (test(letter)) names.push({ id: letter.id, routing: letter.routing });
    for (let from = 0; from < names.length; from += 10_000) await this.update([], names.slice(from, from + 10_000));
    return names.length;
  }

  private keyOf({ id, routing }: DocumentName): string {
    return (
      this.prefix +
      createHash('sha256')
        .update(JSON.stringify([id, routing]))
        .digest('base64url')
    );
  }
}
