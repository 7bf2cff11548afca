import { setTimeout as sleep } from 'node:timers/promises';
import type { Sender } from '../../broker/record-batches.js';
import type { DiskUsage, HotGroup } from '../../broker/types.js';
import { Condition } from '../../support/condition.js';
import type { Wait } from '../../support/outage.js';
import { amend, type StateStore } from '../../support/state-store.js';
import { TaskGroup } from '../../support/task-group.js';
import {
  localStatePrefix,
  type Backlog,
  type Channel,
  type OpenChannel,
  type RecentMessages,
  type Transport,
} from '../../transport/transport.js';
import type { RocketMqLink } from '../client/link.js';
import { partitionCount } from '../messages/pack.js';
import { removePieces } from '../messages/pieces.js';
import type { Journal } from '../state/journal.js';
import type { LocalState } from '../state/local-state.js';
import { assignmentId, noProgress, type Assignment, type Progress } from './progress.js';
import { Recent } from './recent.js';
import { routePrefix, RouteProducer } from './route-producer.js';
import { PackSender, type Destination } from './sender.js';

const idsPerEpoch = 10_000_000_000;
/** The state is in the leader's memory too. */
const maxStateBytes = 128 << 20;
const minBusyPollMs = 15;
const maxBusyPollMs = 200;
/** No consumers apply more, so asking them again any sooner would only take from the sink. */
const maxAppliedPerMs = 100;
const idlePollMs = 1_000;
const cleaningIntervalMs = 60_000;
const slowSendMs = 1_000;
const stuckMs = 10_000;
/** Under which rereads were queued in format 1, as lists of message groups and bodies. */
const queuePrefix = 'queue/';

/**
 * The leader's transport: messages go through RocketMQ, and the state goes to the state store. `RouteConsumer` is its
 * far end.
 */
export class RocketMqTransport implements Transport {
  /** A round needs this much to fill its packs. */
  readonly maxUnstoredBytes = 8 << 20;
  /** A round costs a pack for each partition, however few rows it has. */
  readonly minChunkRows = 5_000;
  private readonly routes = new Map<string, RouteProducer>();
  private readonly recentlySent = new Recent();
  private readonly changed = new Condition();
  /** Of each caller of `settled`. */
  private readonly awaited = new Set<{ route: RouteProducer; looks: number }>();
  private destinations = new Map<string, Destination>();
  private readonly unstored = new Set<{ begunAtMs: number }>();
  private ids = 0;
  private hasLostRound = false;

  constructor(
    private readonly journal: Journal,
    private readonly link: RocketMqLink,
    private readonly store: StateStore,
    /** Only a leader has one. */
    private readonly local?: LocalState,
  ) {}

  /** Whether all that its senders were given has been stored. */
  get isFlushed(): boolean {
    return this.unstored.size === 0 && !this.hasLostRound;
  }

  get waits(): Wait[] {
    const stuck = this.openRoutes.filter(({ stuckSinceMs }) => Date.now() - stuckSinceMs > stuckMs);
    const reason = 'Changes are not being applied. Start one, or see their logs.';
    return stuck.map(({ name, stuckSinceMs: sinceMs }) => ({ subject: `an indexer of ${name}`, reason, sinceMs }));
  }

  readState(key: string): string | undefined {
    return key.startsWith(localStatePrefix) ? this.local?.read(key) : this.journal.entries.get(key);
  }

  listState(prefix: string, after?: string): Iterable<[key: string, value: string]> {
    if (prefix.startsWith(localStatePrefix)) return this.local?.list(prefix, after) ?? [];
    const found: [string, string][] = [];
    for (const entry of this.journal.entries)
      if (entry[0].startsWith(prefix) && entry[0] > (after ?? '')) found.push(entry);
    return found.sort(([a], [b]) => (a < b ? -1 : 1));
  }

  async takeQueuedRereads(keep: (bodies: string[]) => Promise<void>): Promise<void> {
    const queued = [...this.listState(queuePrefix)];
    if (queued.length === 0) return;
    const messagesOf = (stored: string): [string, string][] =>
      (JSON.parse(stored) as { messages: [string, string][] }).messages;
    await keep(queued.flatMap(([, stored]) => messagesOf(stored).map(([, body]) => body)));
    await this.journal.write(Object.fromEntries(queued.map(([key]) => [key, null])));
  }

  sender(): Sender {
    const destinationOf = (topic: string): Destination => {
      const destination = this.destinations.get(topic);
      if (!destination) throw new Error(`The channel ${topic} is not open.`);
      return destination;
    };
    const { journal, local, recentlySent: recent, unstored } = this;
    return new PackSender({
      journal,
      local,
      destinationOf,
      recent,
      unstored,
      onLoss: () => (this.hasLostRound = true),
    });
  }

  async open(channels: OpenChannel[], signal: AbortSignal): Promise<void> {
    const [former, formerRoutes] = [this.destinations, this.openRoutes];
    const assigned = new Map(formerRoutes.map((route) => [route, JSON.stringify(this.topicsOf(route))]));
    const destinationOf = (channel: OpenChannel): [string, Destination] => {
      const isRetired = former.get(channel.topic)?.isRetired ?? false;
      return [channel.topic, { channel, route: this.routeOf(channel), isRetired }];
    };
    this.destinations = new Map(channels.map(destinationOf));
    for (const route of new Set([...this.openRoutes, ...formerRoutes])) {
      if (assigned.get(route) !== JSON.stringify(this.topicsOf(route))) await this.assign(route, signal);
      if (assigned.has(route)) continue;
      // Whatever an earlier leader has sent is applied before these, or never.
      await Promise.all(
        Array.from({ length: partitionCount }, (_, partition) => route.ship(partition, undefined, signal)),
      );
    }
  }

  /** Has the consumers pass over its messages, or no longer. */
  async setRetired({ topic }: Channel, isRetired: boolean, signal: AbortSignal): Promise<void> {
    const destination = this.destinations.get(topic);
    if (!destination) return;
    destination.isRetired = isRetired;
    await this.assign(destination.route, signal);
  }

  /** Resolves once consumers get this metadata with its messages. */
  async setMetadata({ topic }: Channel, metadata: unknown, signal: AbortSignal): Promise<void> {
    const destination = this.destinations.get(topic);
    if (!destination || JSON.stringify(destination.channel.metadata) === JSON.stringify(metadata)) return;
    destination.channel = { ...destination.channel, metadata };
    await this.assign(destination.route, signal);
  }

  async discardBacklog(signal: AbortSignal): Promise<void> {
    const spent = this.openRoutes.flatMap(({ progressIds }) => progressIds);
    const keys = [...this.listState(queuePrefix), ...this.listState(routePrefix)].map(([key]) => key);
    const channels = [...this.destinations.values()].map(({ channel }) => channel);
    await this.journal.beginHistory(Object.fromEntries(keys.map((key) => [key, null])));
    this.routes.clear();
    this.destinations.clear();
    await this.open(channels, signal);
    await this.store.remove(spent, signal);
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
    const route = this.routeOf(channel);
    // A fault that is reported by now has to be known, also where nothing is left to apply.
    const [isApplied, waiter] = [route.barrier(), { route, looks: 0 }];
    this.awaited.add(waiter);
    this.changed.notify();
    await this.changed.until(() => waiter.looks > 0 && isApplied(), signal).finally(() => this.awaited.delete(waiter));
  }

  /** Resolves, with the problem, once a consumer says that an ingest pipeline misplaces the channel's documents. */
  misplaced(channel: Channel, signal: AbortSignal): Promise<string> {
    const problem = (): string | undefined => this.routeOf(channel).misplaced;
    return this.changed.when(
      () => problem() !== undefined,
      () => problem()!,
      signal,
    );
  }

  backlog(channel: Channel): Backlog | undefined {
    return this.routeOf(channel).backlog;
  }

  /** For a transport that only reads: learns how far the consumers of these channels are. */
  async survey(channels: Channel[], signal: AbortSignal): Promise<void> {
    const routes = channels.map((channel) => this.routeOf(channel));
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
    return Promise.resolve({ isComplete: false, messages: this.recentlySent.of(topic, messageGroup).slice(0, limit) });
  }

  private get openRoutes(): RouteProducer[] {
    return [...new Set([...this.destinations.values()].map(({ route }) => route))];
  }

  private channelsOf(route: RouteProducer): OpenChannel[] {
    const destinations = [...this.destinations.values()].filter((destination) => destination.route === route);
    return destinations.filter(({ isRetired }) => !isRetired).map(({ channel }) => channel);
  }

  private routeOf({ route: name }: Channel): RouteProducer {
    const { journal, link, store, routes } = this;
    const nextId = (): number => journal.head.epoch * idsPerEpoch + ++this.ids;
    const route = routes.get(name) ?? new RouteProducer(name, { journal, link, store, nextId });
    routes.set(name, route);
    return route;
  }

  private topicsOf(route: RouteProducer): Assignment['topics'] {
    return Object.fromEntries(
      this.channelsOf(route).map(({ topic, metadata, maxStallMs }) => [topic, { note: metadata, maxStallMs }]),
    );
  }

  private assign(route: RouteProducer, signal: AbortSignal): Promise<void> {
    const { history, epoch } = this.journal.head;
    return amend<Assignment>(
      this.store,
      assignmentId(route.name),
      (found) => (found && found.epoch > epoch ? undefined : { history, epoch, topics: this.topicsOf(route) }),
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
      const shortest = Math.min(...[...this.awaited].map(({ route }) => route.backlog.messages));
      const neededMs = this.awaited.size > 0 ? shortest / maxAppliedPerMs : 0;
      await sleep(Math.min(Math.max(neededMs, minBusyPollMs), maxBusyPollMs), undefined, { signal });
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
