import type { Entries, Sender } from '../broker/record-batches.js';
import { noMessages, type Transport } from '../transport/transport.js';
import { digestOf, type DeadLetter, type DeadLetters, type DocumentName, type Settled } from './dead-letters.js';

/** docs/formats.md describes it. */
const format = 1;

/** Dead letters in the state of the one process that writes to their index. */
export class LocalDeadLetters implements DeadLetters {
  lastCount = 0;
  private readonly prefix: string;
  private readonly sender: Sender;

  constructor(
    private readonly transport: Transport,
    index: string,
  ) {
    this.prefix = `dead-letter/${index}/`;
    this.sender = transport.sender();
    for (const each = this.list(); !each.next().done;) this.lastCount++;
  }

  count(): Promise<number> {
    return Promise.resolve(this.lastCount);
  }

  *list(): Generator<DeadLetter, void> {
    for (const [, stored] of this.transport.listState(this.prefix)) yield JSON.parse(stored) as DeadLetter;
  }

  find(names: DocumentName[]): Promise<(DeadLetter | undefined)[]> {
    return Promise.resolve(names.map((name) => this.read(name)));
  }

  async update(added: DeadLetter[], cleared: Iterable<Settled>): Promise<void> {
    const isCleared = (name: Settled): boolean => (this.read(name)?.version ?? Infinity) <= name.version;
    const removed = this.lastCount === 0 ? [] : [...cleared].filter(isCleared);
    if (added.length === 0 && removed.length === 0) return;
    const state: Entries = {};
    for (const name of removed) state[this.keyOf(name)] = null;
    for (const letter of added) state[this.keyOf(letter)] = JSON.stringify({ format, ...letter });
    this.lastCount += added.filter((letter) => !this.read(letter)).length - removed.length;
    await this.sender.send(noMessages, state);
  }

  private read(name: DocumentName): DeadLetter | undefined {
    const stored = this.lastCount === 0 ? undefined : this.transport.readState(this.keyOf(name));
    return stored === undefined ? undefined : (JSON.parse(stored) as DeadLetter);
  }

  private keyOf({ id, routing }: DocumentName): string {
    return this.prefix + digestOf(id, routing);
  }
}
