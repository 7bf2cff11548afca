import { setTimeout as sleep } from 'node:timers/promises';
import type { Sender } from '../../broker/record-batches.js';
import type { DiskUsage, HotGroup } from '../../broker/types.js';
import { Condition } from '../../support/condition.js';
import type { Wait } from '../../support/outage.js';
import { amend, type StateStore } from '../../support/state-store.js';
import { TaskGroup } from '../../support/task-group.js';
import type { Backlog, Channel, Consumer, OpenChannel, RecentMessages, Transport } from '../../transport/transport.js';
import type { RocketMqLink } from '../client/link.js';
import { partitionCount } from '../messages/pack.js';
import { removePieces } from '../messages/pieces.js';
import type { Journal } from '../state/journal.js';
import { OwnQueue, queuePrefix } from './own-queue.js';
import { assignmentId, noProgress, type Assignment, type Progress } from './progress.js';
import { Recent } from './recent.js';
import { routePrefix, RouteProducer } from './route-producer.js';
import { PackSender, type Destination } from './sender.js';

const idsPerEpoch = 10_000_000_000;
/** The state is in the leader's memory too. */
const maxStateBytes = 128 << 20;
const busyPollMs = 15;
const idlePollMs = 1_000;
const cleaningIntervalMs = 60_000;
const slowSendMs = 1_000;
const stuckMs = 10_000;

/**
 * The leader's transport: messages go through RocketMQ, and the state goes to the state store. `RouteConsumer` is its
 * far end.
 */
export class RocketMqTransport implements Transport {
  /** A round needs this much to fill its packs. */
  readonly maxUnstoredBytes = 8 << 20;
  private readonly routes = new Map<string, RouteProducer>();
  private readonly queues = new Map<string, OwnQueue>();
  private readonly recentlySent = new Recent();
  private readonly changed = new Condition();
  /** Of each caller of `settled`. */
  private readonly awaited = new Set<{ route: RouteProducer; looks: number }>();
  private destinations = new Map<string, Destination>();
  private readonly unstored = new Set<{ begunAtMs: number }>();
  private ids = 0;

  constructor(
    private readonly journal: Journal,
    private readonly link: RocketMqLink,
    private readonly store: StateStore,
  ) {}

  get waits(): Wait[] {
    const stuck = this.openRoutes.filter(({ stuckSinceMs }) => Date.now() - stuckSinceMs > stuckMs);
    const reason = 'Changes are not being applied. Start one, or see their logs.';
    return stuck.map(({ name, stuckSinceMs: sinceMs }) => ({ subject: `an indexer of ${name}`, reason, sinceMs }));
  }

  readState(key: string): string | undefined {
    return this.journal.entries.get(key);
  }

  listState(prefix: string): Iterable<[key: string, value: string]> {
    return [...this.journal.entries].filter(([key]) => key.startsWith(prefix)).sort(([a], [b]) => (a < b ? -1 : 1));
  }

  sender(): Sender {
    const destinationOf = (topic: string): Destination => {
      const destination = this.destinations.get(topic);
      if (!destination) throw new Error(`The channel ${topic} is not open.`);
      return destination;
    };
    return new PackSender(this.journal, destinationOf, this.recentlySent, this.unstored);
  }

  async open(channels: OpenChannel[], signal: AbortSignal): Promise<void> {
    this.destinations = new Map(channels.map((channel) => [channel.topic, this.destinationFor(channel)]));
    const kept = new Set([...this.destinations.values()].flatMap(({ queue }) => queue?.keys ?? []));
    for (const topic of this.queues.keys()) if (!this.destinations.has(topic)) this.queues.delete(topic);
    const dropped = [...this.listState(queuePrefix)].filter(([key]) => !kept.has(key));
    await this.journal.write(Object.fromEntries(dropped.map(([key]) => [key, null])));

    for (const route of this.openRoutes) {
      await this.assign(route, signal);
      // Whatever an earlier leader has sent is applied before these, or never.
      await Promise.all(
        Array.from({ length: partitionCount }, (_, partition) => route.ship(partition, undefined, signal)),
      );
    }
  }

  /** Has the consumers pass over its messages until it is opened again. */
  async retire({ topic }: Channel, signal: AbortSignal): Promise<void> {
    const destination = this.destinations.get(topic);
    if (!destination?.route) return;
    destination.isRetired = true;
    await this.assign(destination.route, signal);
  }

  async discardBacklog(signal: AbortSignal): Promise<void> {
    const spent = this.openRoutes.flatMap(({ progressIds }) => progressIds);
    const keys = [...this.listState(queuePrefix), ...this.listState(routePrefix)].map(([key]) => key);
    await this.journal.beginHistory(Object.fromEntries(keys.map((key) => [key, null])));
    this.routes.clear();
    this.queues.clear();
    await this.open(
      [...this.destinations.values()].map(({ channel }) => channel),
      signal,
    );
    await this.store.remove(spent, signal);
  }

  consume({ topic }: Channel, consumer: Consumer, signal: AbortSignal): Promise<void> {
    const queue = this.destinations.get(topic)?.queue;
    if (!queue) throw new Error(`The channel ${topic} is not the leader's to consume.`);
    return queue.consume(consumer, signal).catch((error: unknown) => {
      if (!signal.aborted) throw error;
    });
  }

  async supervise(signal: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(signal);
    tasks.run((own) => this.followProgress(tasks, own));
    tasks.run(async (own) => {
      for (;;) {
        await sleep(cleaningIntervalMs, undefined, { signal: own });
        const { history } = this.journal.head;
        await removePieces(
          this.store,
          (pack) => pack.history !== history || (this.routes.get(pack.route)?.hasApplied(pack.lane, pack.id) ?? true),
          own,
        );
      }
    });
    await tasks.ended();
  }

  async settled(channel: Channel, signal: AbortSignal): Promise<void> {
    const { route, queue } = this.destinationFor(channel);
    if (queue) return queue.settled(signal);
    // A fault that is reported by now has to be known, also where nothing is left to apply.
    const [isApplied, waiter] = [route.barrier(), { route, looks: 0 }];
    this.awaited.add(waiter);
    this.changed.notify();
    await this.changed.until(() => waiter.looks > 0 && isApplied(), signal).finally(() => this.awaited.delete(waiter));
  }

  backlog(channel: Channel): Backlog | undefined {
    const { route, queue } = this.destinationFor(channel);
    return (route ?? queue).backlog;
  }

  /** For a transport that only reads: learns how far the consumers of these channels are. */
  async survey(channels: Channel[], signal: AbortSignal): Promise<void> {
    const routes = channels.flatMap((channel) => this.destinationFor(channel).route ?? []);
    for (const [route, found] of await this.readProgress(routes, signal)) route.observe(found);
  }

  usage(): DiskUsage {
    const waitingProducers = [...this.unstored].filter(({ begunAtMs }) => Date.now() - begunAtMs > slowSendMs).length;
    return { bytes: this.journal.bytes, maxBytes: maxStateBytes, waitingProducers };
  }

  hotGroups({ topic }: Channel, limit: number): HotGroup[] {
    return this.recentlySent.hotGroups(topic, limit);
  }

  recent({ topic }: Channel, messageGroup: string, limit: number): Promise<RecentMessages> {
    const sent = this.recentlySent.of(topic, messageGroup).slice(0, limit);
    return Promise.resolve({
      isComplete: false,
      messages: sent.map(({ body, isApplied }) => ({
        body,
        state: isApplied() ? 'acknowledged' : 'ready',
      })),
    });
  }

  private get openRoutes(): RouteProducer[] {
    return [...new Set([...this.destinations.values()].flatMap(({ route }) => route ?? []))];
  }

  private channelsOf(route: RouteProducer): OpenChannel[] {
    const destinations = [...this.destinations.values()].filter((destination) => destination.route === route);
    return destinations.filter(({ isRetired }) => !isRetired).map(({ channel }) => channel);
  }

  private destinationFor(channel: OpenChannel): Destination {
    const { journal, link, store, routes, queues } = this;
    const nextId = (): number => journal.head.epoch * idsPerEpoch + ++this.ids;
    const { topic, route: name } = channel;
    if (name === undefined) {
      const queue = queues.get(topic) ?? new OwnQueue(topic, journal, nextId);
      queues.set(topic, queue);
      return { channel, queue };
    }
    const route = routes.get(name) ?? new RouteProducer(name, { journal, link, store, nextId });
    routes.set(name, route);
    return { channel, route };
  }

  private assign(route: RouteProducer, signal: AbortSignal): Promise<void> {
    const { history, epoch } = this.journal.head;
    const topics = this.channelsOf(route).map(
      ({ topic, metadata, maxStallMs }) => [topic, { note: metadata, maxStallMs }] as const,
    );
    const assignment = { history, epoch, topics: Object.fromEntries(topics) };
    return amend<Assignment>(
      this.store,
      assignmentId(route.name),
      (found) => (found && found.epoch > epoch ? undefined : assignment),
      signal,
    );
  }

  private async readProgress(routes: RouteProducer[], signal: AbortSignal): Promise<[RouteProducer, Progress[]][]> {
    const ids = routes.flatMap(({ progressIds }) => progressIds);
    const found = (await this.store.read<Progress>(ids, signal)).map((each) => each?.value ?? noProgress);
    return routes.map((route, at) => [route, found.slice(at * partitionCount, (at + 1) * partitionCount)]);
  }

  private async followProgress(tasks: TaskGroup, signal: AbortSignal): Promise<never> {
    for (let surveyedAtMs = -Infinity; ;) {
      const waiters = [...this.awaited];
      const isSurvey = performance.now() - surveyedAtMs >= idlePollMs;
      if (isSurvey) surveyedAtMs = performance.now();
      const routes = isSurvey ? this.openRoutes : [...new Set(waiters.map(({ route }) => route))];
      for (const [route, found] of await this.readProgress(routes, signal)) {
        await this.actOnFaults(route, found);
        route.observe(found);
        for (const partition of route.dueProbes()) tasks.run((own) => route.ship(partition, undefined, own));
      }
      for (const waiter of waiters) waiter.looks++;
      this.changed.notify();
      await sleep(busyPollMs, undefined, { signal });
      await this.changed.within(idlePollMs, () => this.awaited.size > 0, signal);
    }
  }

  private async actOnFaults(route: RouteProducer, found: Progress[]): Promise<void> {
    const { faults, seen } = route.faultsIn(found);
    if (faults.length === 0) return;
    for (const { topic, ...fault } of faults) {
      const channels = this.channelsOf(route).filter((channel) => channel.topic === (topic ?? channel.topic));
      for (const channel of channels) await channel.onFault?.(fault);
    }
    await this.journal.write(seen);
  }
}
