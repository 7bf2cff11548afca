import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Entries, Sender } from '../broker/record-batches.js';
import { Semaphore } from '../support/condition.js';
import { noMessages, type Transport } from '../transport/transport.js';
import {
  digestOf,
  fromStored,
  type DeadLetter,
  type DeadLetters,
  type DocumentName,
  type Settled,
} from './dead-letters.js';

/** docs/formats.md describes it. */
const format = 1;
const lettersPerTurn = 200;

interface Unstored {
  letter: DeadLetter | undefined;
}

/** Dead letters in the state of the one process that writes to their index. */
export class LocalDeadLetters implements DeadLetters {
  lastCount = 0;
  readonly retrying = new Semaphore(1);
  private readonly prefix: string;
  private readonly sender: Sender;
  /** Changes on their way to the disk, by key. An update that overlaps another has to see them. */
  private readonly unstored = new Map<string, Unstored>();

  constructor(
    private readonly transport: Transport,
    index: string,
  ) {
    this.prefix = `dead-letter/${index}/`;
    this.sender = transport.sender();
    for (const each = transport.listState(this.prefix)[Symbol.iterator](); !each.next().done;) this.lastCount++;
  }

  count(): Promise<number> {
    return Promise.resolve(this.lastCount);
  }

  /** A long list must neither keep the pipeline waiting, nor the store from reusing its pages. */
  async *list(): AsyncGenerator<DeadLetter, void> {
    for (let after: string | undefined; ; await nextTurn()) {
      const page: [key: string, stored: string][] = [];
      for (const entry of this.transport.listState(this.prefix, after)) if (page.push(entry) === lettersPerTurn) break;
      yield* page.flatMap(([key, stored]) => (this.unstored.get(key) ?? { letter: letterOf(stored) }).letter ?? []);
      if (page.length < lettersPerTurn) return;
      after = page.at(-1)![0];
    }
  }

  *listNow(): Generator<DeadLetter, void> {
    for (const [, stored] of this.transport.listState(this.prefix)) yield letterOf(stored);
  }

  find(names: DocumentName[]): Promise<(DeadLetter | undefined)[]> {
    return Promise.resolve(names.map((name) => this.read(name)));
  }

  async update(added: DeadLetter[], cleared: Iterable<Settled>): Promise<void> {
    const changes = new Map<string, Unstored>();
    const replace = (name: Settled, letter: DeadLetter | undefined): void => {
      const former = this.read(name);
      if (former ? former.version > name.version : !letter) return;
      this.lastCount += Number(letter !== undefined) - Number(former !== undefined);
      const change = { letter };
      for (const map of [changes, this.unstored]) map.set(this.keyOf(name), change);
    };
    for (const name of this.lastCount === 0 ? [] : cleared) replace(name, undefined);
    for (const letter of added) replace(letter, letter);
    if (changes.size === 0) return;
    const state: Entries = {};
    for (const [key, { letter }] of changes) state[key] = letter ? JSON.stringify({ format, ...letter }) : null;
    await this.sender.send(noMessages, state);
    for (const [key, change] of changes) if (this.unstored.get(key) === change) this.unstored.delete(key);
  }

  private read(name: DocumentName): DeadLetter | undefined {
    if (this.lastCount === 0) return undefined;
    const key = this.keyOf(name);
    if (this.unstored.has(key)) return this.unstored.get(key)?.letter;
    const stored = this.transport.readState(key);
    return stored === undefined ? undefined : letterOf(stored);
  }

  private keyOf({ id, routing }: DocumentName): string {
    return this.prefix + digestOf(id, routing);
  }
}

function letterOf(stored: string): DeadLetter {
  return fromStored(JSON.parse(stored) as DeadLetter);
}
