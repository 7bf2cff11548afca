import {
  digestOf,
  fromStored,
  type DeadLetter,
  type DeadLetters,
  type DocumentName,
  type Settled,
} from '../../indexer/dead-letters.js';
import { Semaphore } from '../../support/condition.js';
import type { StateStore, StoredValue } from '../../support/state-store.js';

/** Bounds a request, since each letter can hold 16 KiB of its document. */
const lettersPerWrite = 200;

/** Dead letters in the state store, where every indexer and every command can reach them. */
export class SharedDeadLetters implements DeadLetters {
  lastCount = 0;
  readonly retrying = new Semaphore(1);
  private readonly kind: string;

  constructor(
    private readonly store: StateStore,
    index: string,
  ) {
    this.kind = `dead-letter/${digestOf(index)}`;
  }

  async count(signal: AbortSignal): Promise<number> {
    return (this.lastCount = await this.store.count(this.kind, signal));
  }

  async *list(signal: AbortSignal): AsyncIterable<DeadLetter> {
    for await (const ids of this.store.list(this.kind, signal)) {
      for (const found of await this.store.read<DeadLetter>(ids, signal)) if (found) yield fromStored(found.value);
    }
  }

  async find(names: DocumentName[], signal: AbortSignal): Promise<(DeadLetter | undefined)[]> {
    if (names.length === 0 || (await this.count(signal)) === 0) return names.map(() => undefined);
    return (await this.read(names, signal)).map((found) => found && fromStored(found.value));
  }

  async update(added: DeadLetter[], cleared: Iterable<Settled>, signal: AbortSignal): Promise<void> {
    const isClearing = !Array.isArray(cleared) || cleared.length > 0;
    if (isClearing && (await this.count(signal)) > 0) await this.replace([...cleared], () => undefined, signal);
    for (let from = 0; from < added.length; from += lettersPerWrite) {
      await this.replace(added.slice(from, from + lettersPerWrite), (letter) => letter, signal);
    }
  }

  /** A process that was paused must not undo what has been noted of a later version. */
  private async replace<T extends Settled>(
    names: T[],
    valueOf: (name: T) => DeadLetter | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    for (let left = names; left.length > 0;) {
      const found = await this.read(left, signal);
      const changes = left.flatMap((name, at) => {
        const [former, value] = [found[at], valueOf(name)];
        const isDue = former ? former.value.version <= name.version : value !== undefined;
        return isDue ? { name, id: this.idOf(name), value, over: former?.stamp } : [];
      });
      const stamps = await this.store.write(changes, signal, true);
      left = changes.filter((_, at) => stamps[at] === undefined).map(({ name }) => name);
    }
  }

  private read(names: DocumentName[], signal: AbortSignal): Promise<(StoredValue<DeadLetter> | undefined)[]> {
    return this.store.read(
      names.map((name) => this.idOf(name)),
      signal,
    );
  }

  private idOf({ id, routing }: DocumentName): string {
    return `${this.kind}/${digestOf(id, routing)}`;
  }
}
