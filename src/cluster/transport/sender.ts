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
import { localStatePrefix, type OpenChannel } from '../../transport/transport.js';
import { PackBuilder, partitionCount, partitionOf } from '../messages/pack.js';
import type { Journal } from '../state/journal.js';
import type { LocalState } from '../state/local-state.js';
import type { Progress } from './progress.js';
import type { Recent, SentPack } from './recent.js';
import type { RouteProducer } from './route-producer.js';

const lastSendMs = 3_000;

export interface Destination {
  channel: OpenChannel;
  route: RouteProducer;
  /** Whether its messages are passed over. */
  isRetired: boolean;
}

export interface SenderParts {
  journal: Journal;
  local: LocalState | undefined;
  destinationOf: (topic: string) => Destination;
  recent: Recent;
  /** Gets each round for as long as it is not stored. */
  unstored: Set<{ begunAtMs: number }>;
  /** Told when a round has failed, so that the local state may be ahead of the rest. */
  onLoss: () => void;
}

/** All that was given to a sender while it was busy with the round before. */
class Round {
  /** By topic, then by partition. */
  readonly packs = new Map<string, PackBuilder[][]>();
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

  constructor(private readonly parts: SenderParts) {}

  async send(messages: Outgoing, state: Entries, intent: Entries = {}): Promise<void> {
    if (this.failure) throw this.failure.error;
    const round = (this.next ??= this.begin());
    for (const [topic, records] of messages) round.pack(topic, records);
    let local: Entries | undefined;
    for (const [key, value] of Object.entries(state)) {
      if (key.startsWith(localStatePrefix)) (local ??= {})[key] = value;
      else round.state[key] = value;
    }
    Object.assign(round.intent, intent);
    if (!this.tasks) void this.run((this.tasks = new TaskGroup(this.parts.journal.signal)));
    await Promise.all([(this.last = round.stored.promise), local && this.parts.local?.write(local)]);
  }

  async close(): Promise<void> {
    const closed = new Error('The sender was closed.');
    await abortable(this.last, AbortSignal.timeout(lastSendMs)).catch(() => undefined);
    this.failure ??= { error: closed };
    this.tasks?.fail(closed);
  }

  private begin(): Round {
    const round = new Round();
    const forget = (): void => void this.parts.unstored.delete(round);
    this.parts.unstored.add(round);
    round.stored.promise.catch(this.parts.onLoss).finally(forget);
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
        this.failure ??= { error: this.parts.journal.signal.aborted ? this.parts.journal.signal.reason : error };
        tasks.stop();
        round.stored.reject(this.failure.error);
      }
    }
    this.tasks = undefined;
    tasks.stop();
  }

  private async play(round: Round, signal: AbortSignal): Promise<void> {
    const { journal, destinationOf, recent } = this.parts;
    if (round.packs.size === 0) return void journal.write(round.state).then(round.stored.resolve, round.stored.reject);
    await journal.write(round.intent);
    const routes = new Map<string, { route: RouteProducer; sent: SentPack[] }>();
    const shipments = [...round.packs].map(async ([topic, partitions]) => {
      const { channel, route, isRetired } = destinationOf(topic);
      if (isRetired || (await channel.prepare?.(signal)) === false) return;
      const sent: SentPack[] = [];
      routes.set(topic, { route, sent });
      const shipPartition = async (packs: PackBuilder[], partition: number): Promise<void> => {
        const progress = (): Progress => route.progressOf(partition);
        for (const pack of packs)
          sent.push({ id: await route.ship(partition, pack, signal), records: pack.records, progress });
      };
      await Promise.all(partitions.map(shipPartition));
    });
    await Promise.all(shipments);
    signal.throwIfAborted();

    for (const [topic, { sent }] of routes) recent.add(topic, sent);
    for (const { route } of routes.values()) Object.assign(round.state, route.ends);
    // The next round need not wait: its intent is stored behind this, and often with it.
    journal.write(round.state).then(round.stored.resolve, round.stored.reject);
  }
}
