import { setTimeout as sleep } from 'node:timers/promises';
import type { Ledger, State } from './ledger.js';
import { ask, type SinkAccess } from './search.js';

const pauseMs = 40;

interface Lookup {
  docs: { _id: string; error?: unknown; _source?: { revision: number } }[];
}

/**
 * Reads the ledger's hot documents again and again, in real time. The states that it sees of each must appear in that
 * order in the row's history, so an older revision, a wrong absence, a revival and a rolled-back write are all caught.
 */
export class LedgerWatcher {
  readonly violations: string[] = [];
  /** How often it saw a document in a newer state than before. */
  advances = 0;
  newestRevision = 0;
  readonly #reached = new Map<number, number>();
  readonly #watching: Promise<void>;
  #stopped = false;

  constructor(
    private readonly ledger: Ledger,
    private readonly sink: SinkAccess,
    private readonly index: string,
  ) {
    this.#watching = this.#watch();
    // A failure is reported by stop().
    this.#watching.catch(() => undefined);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#watching;
  }

  async #watch(): Promise<void> {
    const ids = this.ledger.hotKeys.map(String);
    while (!this.#stopped) {
      const { docs } = await ask<Lookup>(this.sink, 'POST', `/${this.index}/_mget?_source=revision`, { ids });
      for (const { _id, _source, error } of docs) {
        // Until the index is made, every look-up is an error.
        if (error === undefined) this.#see(Number(_id), _source?.revision ?? null);
        else if (this.advances > 0) throw new Error(`${_id} could not be read: ${JSON.stringify(error)}`);
      }
      await sleep(pauseMs);
    }
  }

  #see(id: number, state: State): void {
    const history = this.ledger.historyOf(id);
    const before = this.#reached.get(id) ?? 0;
    const now = history.indexOf(state, before);
    if (now === -1) {
      this.violations.push(`${id} went from ${history[before]} to ${state}; its row had ${JSON.stringify(history)}`);
    } else if (now > before) {
      this.#reached.set(id, now);
      this.advances++;
      this.newestRevision = Math.max(this.newestRevision, state ?? 0);
    }
  }
}
