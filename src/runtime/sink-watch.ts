import { setTimeout as sleep } from 'node:timers/promises';
import { SinkError, type SearchClient } from '../elasticsearch/client.js';
import { readHistories, readMarks, type Marks } from '../elasticsearch/index-identity.js';
import type { Send } from '../elasticsearch/indexes.js';
import { isClaimed } from '../elasticsearch/ownership.js';
import { Semaphore } from '../support/condition.js';
import type { IndexRuntime } from './index-runtime.js';

const intervalMs = 5_000;

/** Notices that an index was deleted, restored or taken over, or has lost a shard's documents, although nothing is being written. */
export class SinkWatch {
  private losses = 0;
  private readonly looking = new Semaphore(1);

  constructor(
    private readonly client: SearchClient,
    private readonly runtimes: () => IndexRuntime[],
  ) {}

  async run(signal: AbortSignal): Promise<never> {
    for (;;) {
      await this.checkHistories(signal);
      await sleep(intervalMs, undefined, { signal });
      await this.checkMarks(signal);
    }
  }

  /** Repeats a wait until no index turns out to have lost what it waited for. */
  async untilUnchanged<T>(wait: () => Promise<T>, signal: AbortSignal): Promise<T> {
    for (;;) {
      const { losses } = this;
      const result = await wait();
      await Promise.all([this.checkHistories(signal), this.checkMarks(signal)]);
      if (losses === this.losses) return result;
    }
  }

  private checkHistories(signal: AbortSignal): Promise<void> {
    return this.looking.use(async () => {
      const runtimes = this.existing();
      const histories = await readHistories((request) => this.client.send(request, signal), [...runtimes.keys()]);
      const noted = [...runtimes].flatMap(([name, runtime]) => {
        const found = histories.get(name);
        return found && !runtime.signal.aborted ? runtime.healer.onHistories(found) : [];
      });
      if ((await Promise.all(noted)).includes(true)) this.losses++;
    }, signal);
  }

  private async checkMarks(signal: AbortSignal): Promise<void> {
    const runtimes = this.existing();
    const send: Send = (request) => this.client.request(request, signal);
    const found = await readMarks(send, [...runtimes.keys()]).catch((error: unknown) => {
      // A proxy can answer anything.
      if (!(error instanceof SinkError)) throw error;
    });
    for (const [name, runtime] of found ? runtimes : []) await this.compare(runtime, name, found?.get(name));
  }

  private async compare(runtime: IndexRuntime, name: string, marks: Marks | undefined): Promise<void> {
    const { target, claim, healer, supervisor } = runtime;
    const { aliases = [], metadata } = marks ?? {};
    if (runtime.signal.aborted || target.found?.name !== name) return;
    const lacksAlias = target.aliases.some((alias) => alias !== name && !aliases.includes(alias));
    if (!metadata || supervisor.hold || runtime.indexCapture.isMuted) {
      if (lacksAlias) target.invalidate();
      return;
    }
    const found = { ...target.found, metadata };
    if (lacksAlias || !isClaimed(found, claim)) {
      target.invalidate();
      this.losses++;
      return;
    }
    healer.checkGeneration(metadata.generation);
    // After a failover by GTID, the index is the copy of another server.
    if (metadata.server !== claim.server) target.invalidate();
    await runtime.noteClaimed(found);
  }

  /** By the name of the physical index. */
  private existing(): Map<string, IndexRuntime> {
    return new Map(this.runtimes().flatMap((each) => (each.target.found ? [[each.target.found.name, each]] : [])));
  }
}
