import { setTimeout as sleep } from 'node:timers/promises';
import { TaskGroup } from '../../support/task-group.js';
import { RocketMqError, type Delivery, type RocketMqClient } from '../client/client.js';
import { groupOf } from '../client/mqadmin.js';

/** How long a killed consumer's packs wait for another. */
export const invisibleMs = 15_000;
const extensionAgeMs = 4_000;
const safetyMs = 2_000;
const tickMs = 500;
const farewellMs = 1_000;

/** RocketMQ may have given the packs to another consumer. */
export class LapsedError extends Error {}

/** One clock stops in a suspended machine, and the other can be set back. */
export class Moment {
  private readonly steady = performance.now();
  private readonly wall = Date.now();

  get ageMs(): number {
    return Math.max(performance.now() - this.steady, Date.now() - this.wall);
  }
}

/** Keeps deliveries from other consumers for as long as it takes, because letting them lapse would use up attempts. */
export class PackHold {
  private readonly tasks: TaskGroup;
  private readonly held: Set<Delivery>;
  private extending: Promise<unknown> = Promise.resolve();

  /** @param confirmed no later than the server began to hide them */
  constructor(
    private readonly client: RocketMqClient,
    private readonly route: string,
    deliveries: Delivery[],
    public confirmed: Moment,
    /** Aborts when the consumer stops. */
    readonly stop: AbortSignal,
  ) {
    this.held = new Set(deliveries);
    this.tasks = new TaskGroup(stop);
    this.everyTick(() => this.check());
    this.everyTick(() => (this.confirmed.ageMs > extensionAgeMs ? (this.extending = this.extend()) : undefined));
  }

  /** Aborts when the hold has lapsed. */
  get signal(): AbortSignal {
    return this.tasks.signal;
  }

  /** Throws unless it is still sure. After a pause of the process, the timers may not have run yet. */
  check(): void {
    if (this.confirmed.ageMs > invisibleMs - safetyMs) this.tasks.fail(new LapsedError());
    this.signal.throwIfAborted();
  }

  /** What fails to be acknowledged comes again, and is then known by its id. */
  async ack(deliveries: Delivery[]): Promise<void> {
    for (const delivery of deliveries) this.held.delete(delivery);
    await this.extending;
    await this.client.ack(groupOf(this.route), this.route, deliveries, this.signal).catch(unlessBug);
  }

  /** Has what is still held delivered again soon, unless it may be another's by now. */
  async close(): Promise<void> {
    const isSure = this.confirmed.ageMs < invisibleMs - safetyMs;
    this.tasks.stop();
    if (isSure && this.held.size > 0)
      await this.hideFor(tickMs, AbortSignal.timeout(farewellMs)).catch(() => undefined);
  }

  private everyTick(task: () => unknown): void {
    this.tasks.run(async (signal) => {
      for (;;) {
        await sleep(tickMs, undefined, { signal });
        await task();
      }
    });
  }

  private async extend(): Promise<void> {
    this.check();
    const asked = new Moment();
    await this.hideFor(invisibleMs, this.signal).then(() => (this.confirmed = asked), unlessBug);
  }

  private async hideFor(ms: number, signal: AbortSignal): Promise<void> {
    const { client, route } = this;
    await Promise.all([...this.held].map((delivery) => client.extend(groupOf(route), route, delivery, ms, signal)));
  }
}

function unlessBug(error: unknown): void {
  if (!(error instanceof RocketMqError)) throw error;
}
