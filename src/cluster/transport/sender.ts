/**
 * Guarantees that the state is never stored before its messages are sent, although the two cannot commit together.
 *
 * It sends in rounds: the intent is stored, then each partition's packs go one after another, and then the state is
 * stored. Storing the intent proves the lease, so a leader that has lost it sends no more than the rest of one round.
 */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { abortable, deferred } from '../../broker/deferred.js';
import type { Entries, Outgoing, Sender } from '../../broker/record-batches.js';
import type { Records } from '../../broker/records.js';
import { TaskGroup } from '../../support/task-group.js';
import type { OpenChannel } from '../../transport/transport.js';
import { PackBuilder, partitionCount, partitionOf } from '../messages/pack.js';
import type { Journal } from '../state/journal.js';
import type { OwnQueue, QueuedMessage } from './own-queue.js';
import type { Recent } from './recent.js';
import type { RouteProducer } from './route-producer.js';

const lastSendMs = 3_000;

export type Destination = { channel: OpenChannel; isRetired?: true } & (
  { route: RouteProducer; queue?: undefined } | { queue: OwnQueue; route?: undefined }
);

/** All that was given to a sender while it was busy with the round before. */
class Round {
  /** By topic, then by partition. */
  readonly packs = new Map<string, PackBuilder[][]>();
  readonly queued = new Map<OwnQueue, QueuedMessage[]>();
  readonly state: Entries = {};
  readonly intent: Entries = {};
  readonly stored = deferred();
  readonly begunAtMs = Date.now();

  pack(topic: string, records: Records): void {
    let partitions = this.packs.get(topic);
    if (!partitions) this.packs.set(topic, (partitions = Array.from({ length: partitionCount }, () => [])));
    for (let ordinal = 0; ordinal < records.length; ordinal++) {
      const packs = partitions[partitionOf(records.messageGroup(ordinal))]!;
      if (!packs.at(-1)?.add(records, ordinal)) packs[packs.push(new PackBuilder(topic)) - 1]!.add(records, ordinal);
    }
  }
}

export class PackSender implements Sender {
  private tasks: TaskGroup | undefined;
  private next: Round | undefined;
  private last: Promise<void> = Promise.resolve();
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly journal: Journal,
    private readonly destinationOf: (topic: string) => Destination,
    private readonly recent: Recent,
    /** Gets each round for as long as it is not stored. */
    private readonly unstored: Set<{ begunAtMs: number }>,
  ) {}

  async send(messages: Outgoing, state: Entries, intent: Entries = {}): Promise<void> {
    if (this.failure) throw this.failure.error;
    const round = (this.next ??= this.begin());
    for (const [topic, records] of messages) {
      const { queue } = this.destinationOf(topic);
      if (queue) round.queued.set(queue, [...(round.queued.get(queue) ?? []), ...records]);
      else round.pack(topic, records);
    }
    Object.assign(round.state, state);
    Object.assign(round.intent, intent);
    if (!this.tasks) void this.run((this.tasks = new TaskGroup(this.journal.signal)));
    return (this.last = round.stored.promise);
  }

  async close(): Promise<void> {
    const closed = new Error('The sender was closed.');
    await abortable(this.last, AbortSignal.timeout(lastSendMs)).catch(() => undefined);
    this.failure ??= { error: closed };
    this.tasks?.fail(closed);
  }

  private begin(): Round {
    const round = new Round();
    const forget = (): void => void this.unstored.delete(round);
    this.unstored.add(round);
    round.stored.promise.then(forget, forget);
    return round;
  }

  private async run(tasks: TaskGroup): Promise<void> {
    await nextTurn();
    for (let round; (round = this.next);) {
      this.next = undefined;
      try {
        if (this.failure) throw this.failure.error;
        await this.play(round, tasks.signal);
      } catch (error) {
        this.failure ??= { error: this.journal.signal.aborted ? this.journal.signal.reason : error };
        tasks.stop();
        round.stored.reject(this.failure.error);
      }
    }
    this.tasks = undefined;
    tasks.stop();
  }

  private async play(round: Round, signal: AbortSignal): Promise<void> {
    const { journal } = this;
    // Rereads are stored first. The packs may delete the documents from which a cascade's next level would be found.
    const queued: Entries = {};
    for (const [queue, messages] of round.queued) Object.assign(queued, queue.add(messages));
    if (round.packs.size === 0) {
      return void journal.write({ ...queued, ...round.state }).then(round.stored.resolve, round.stored.reject);
    }

    await journal.write({ ...queued, ...round.intent });
    const routes = new Map<string, RouteProducer>();
    const shipments = [...round.packs].map(async ([topic, partitions]) => {
      const { channel, route } = this.destinationOf(topic) as Destination & { route: RouteProducer };
      routes.set(topic, route);
      await channel.prepare?.(signal);
      const shipPartition = async (packs: PackBuilder[], partition: number): Promise<void> => {
        for (const pack of packs) await route.ship(partition, pack, signal);
      };
      await Promise.all(partitions.map(shipPartition));
    });
    await Promise.all(shipments);
    signal.throwIfAborted();

    for (const [topic, partitions] of round.packs)
      this.recent.add(topic, partitions.flat(), routes.get(topic)!.barrier());
    for (const route of routes.values()) Object.assign(round.state, route.ends);
    // The next round need not wait: its intent is stored behind this, and often with it.
    journal.write(round.state).then(round.stored.resolve, round.stored.reject);
  }
}
