/** Reports on topics, consumer groups and messages. All is worked out on request, so it costs traffic nothing. */
import type { Catalog } from './catalog.js';
import type { ConsumerGroup } from './consuming/consumer-group.js';
import type { Cursor } from './consuming/cursor.js';
import type { Subscription } from './consuming/subscription.js';
import type { QueueLog } from './storage/queue-log.js';
import type { Topic } from './topic.js';
import type {
  ConsumerGroupDescription,
  FoundMessage,
  HotGroup,
  MessageState,
  MessageTrace,
  SubscriptionDescription,
  TopicDescription,
  WaitingMessage,
} from './types.js';

const maxRecentMessages = 100_000;
const maxSampledMessages = 10_000;
const maxSampledStretches = 200;

function sum<T>(items: readonly T[], valueOf: (item: T) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}

export function describeTopic(topic: Topic, catalog: Catalog): TopicDescription {
  const groups = [...catalog.groups.values()].filter((group) => group.subscriptions.has(topic.name));
  return {
    name: topic.name,
    ...topic.settings,
    messages: sum(topic.logs, (log) => log.endOffset - log.firstOffset),
    bytes: topic.bytes,
    sent: topic.sentSinceOpen,
    offsets: topic.logs.map(({ queue, firstOffset, endOffset }) => ({ queue, firstOffset, endOffset })),
    consumerGroups: groups.map((group) => group.name).sort(),
  };
}

export function describeGroup(group: ConsumerGroup, deadLetters: number): ConsumerGroupDescription {
  const subscriptions = [...group.subscriptions.values()].map(describeSubscription);
  const waiting = group.cursors.filter((cursor) => cursor.backlog > 0).map(firstWaitingIn);
  const { ordered, maxRetries, retryDelayMs } = group.record.settings;
  return {
    name: group.name,
    ordered,
    maxRetries,
    retryDelayMs,
    consumers: group.members.size,
    backlog: sum(subscriptions, ({ backlog }) => backlog),
    oldestWaiting: waiting.sort((a, b) => a.storedAt - b.storedAt)[0],
    deadLetters,
    subscriptions,
  };
}

function describeSubscription({ topic, filter, cursors, stats }: Subscription): SubscriptionDescription {
  return {
    topic: topic.name,
    filter: filter.text,
    backlog: sum(cursors, ({ backlog }) => backlog),
    offsets: cursors.map(({ log, firstUnsettled, backlog }) => ({ queue: log.queue, offset: firstUnsettled, backlog })),
    stats: { ...stats, calls: { ...stats.calls } },
  };
}

function firstWaitingIn(cursor: Cursor): WaitingMessage {
  const { log, firstUnsettled: offset } = cursor;
  const block = log.blockAt(offset);
  return {
    messageId: log.messageId(offset),
    topic: log.topic.name,
    messageGroup: block.messageGroup(offset),
    queue: log.queue,
    offset,
    storedAt: log.times.of(block),
    failedAttempts: cursor.failureOf(offset)?.attempts ?? 0,
  };
}

export interface Location {
  log: QueueLog;
  offset: number;
}

const ownId = /^(\w+-\d+)-(\d+)-(\d+)$/;

export const isOwnId = (messageId: string): boolean => ownId.test(messageId);

/** An id spells out its folder, topic, queue and offset, so it needs no index. */
export function locate(messageId: string, catalog: Catalog): Location | undefined {
  const [, prefix, queue, offset] = ownId.exec(messageId) ?? [];
  const log = [...catalog.topics.values()].find((topic) => topic.idPrefix === prefix)?.logs[Number(queue)];
  return log?.has(Number(offset)) ? { log, offset: Number(offset) } : undefined;
}

export function findByKey(topic: Topic, key: string, limit: number, catalog: Catalog, now: number): FoundMessage[] {
  const ordinals: { log: QueueLog; offset: number; storedAt: number }[] = [];
  for (const log of topic.logs) {
    let count = 0;
    for (const offset of log.offsetsWithKey(key)) {
      ordinals.push({ log, offset, storedAt: log.times.of(log.blockAt(offset)) });
      if (++count === limit) break;
    }
  }
  ordinals.sort((a, b) => a.storedAt - b.storedAt);
  return ordinals.slice(0, limit).map((location) => found(location, catalog, now));
}

export function found({ log, offset }: Location, catalog: Catalog, now: number): FoundMessage {
  const deliveries = [...catalog.groups.values()].flatMap((group) => {
    const subscription = group.subscriptions.get(log.topic.name);
    if (!subscription) return [];
    const remark = subscription.cursors[log.queue]!.remarks.get(offset);
    return [{ consumerGroup: group.name, ...stateOf(subscription, log, offset, now), ...(remark !== 0 && { remark }) }];
  });
  const { messageId, topic, messageGroup, tag, keys, properties, body, queue, storedAt, client } = log.read(offset, 0);
  const message = { messageId, topic, messageGroup, tag, keys, properties, body, queue, offset, storedAt, deliveries };
  return client ? { ...message, client } : message;
}

export function traceOf({ log, offset }: Location, catalog: Catalog, now: number): MessageTrace[] {
  return [...catalog.groups.values()].flatMap((group) => {
    const subscription = group.subscriptions.get(log.topic.name);
    if (!subscription) return [];
    const cursor = subscription.cursors[log.queue]!;
    const { state, attempts: attempt } = stateOf(subscription, log, offset, now);
    const attempts = [...((cursor.failureOf(offset) ?? cursor.outcomeOf(offset))?.trail ?? [])];
    const holder = state === 'in-flight' && subscription.holderOf(log.queue, offset);
    if (holder) attempts.push({ attempt, consumer: holder.consumer, startedAt: holder.takenAt, result: 'in-flight' });
    return [{ consumerGroup: group.name, state, attempts }];
  });
}

function stateOf(
  subscription: Subscription,
  log: QueueLog,
  offset: number,
  now: number,
): { state: MessageState; attempts: number } {
  const cursor = subscription.cursors[log.queue]!;
  if (cursor.isUnsettled(offset)) {
    const { attempts = 0, failedAt = 0, delayMs = 0, isDead = false } = cursor.failureOf(offset) ?? {};
    if (isDead) return { state: 'dead-lettered', attempts };
    if (subscription.holderOf(log.queue, offset)) return { state: 'in-flight', attempts: attempts + 1 };
    return { state: attempts > 0 && now < failedAt + delayMs ? 'waiting-retry' : 'ready', attempts };
  }
  const outcome = cursor.outcomeOf(offset);
  if (outcome) return { state: outcome.isDead ? 'dead-lettered' : 'acknowledged', attempts: outcome.attempts };
  const wasDelivered = offset >= cursor.record.startOffset && subscription.accepts(log.blockAt(offset), offset);
  return wasDelivered ? { state: 'acknowledged', attempts: 1 } : { state: 'passed-over', attempts: 0 };
}

/** Some of the messages of a queue: how many, from where, and how to get from an offset to the next of them. */
interface Population {
  log: QueueLog;
  count: number;
  start: number;
  next: (from: number) => number;
}

export function hotInTraffic(topic: Topic, limit: number): HotGroup[] {
  const stored = sum(topic.logs, (log) => log.endOffset - log.firstOffset);
  const populations = topic.logs.map((log) => {
    const count = Math.ceil((log.endOffset - log.firstOffset) * Math.min(maxRecentMessages / (stored || 1), 1));
    return { log, count, start: log.endOffset - count, next: (from: number) => from };
  });
  return hottest(populations, limit);
}

export function hotInBacklog(subscription: Subscription | undefined, limit: number): HotGroup[] {
  const populations = (subscription?.cursors ?? []).map((cursor) => ({
    log: cursor.log,
    count: cursor.backlog,
    start: cursor.firstUnsettled,
    next: (from: number) => cursor.nextUnsettled(from),
  }));
  return hottest(populations, limit);
}

function hottest(populations: readonly Population[], limit: number): HotGroup[] {
  const total = sum(populations, ({ count }) => count);
  const estimates = new Map<string | undefined, number>();
  for (const population of populations) {
    const groups = sampleGroups(population, population.count / total, total <= maxSampledMessages);
    for (const group of groups) estimates.set(group, (estimates.get(group) ?? 0) + population.count / groups.length);
  }
  estimates.delete(undefined);
  return [...estimates]
    .sort(([, a], [, b]) => b - a)
    .slice(0, limit)
    .map(([group, messages]) => ({ messageGroup: group!, share: messages / total, messages: Math.round(messages) }));
}

/** Reads short stretches at even distances, since each new offset costs the reading of a block. */
function sampleGroups({ log, count, start, next }: Population, share: number, all: boolean): (string | undefined)[] {
  const groups: (string | undefined)[] = [];
  const stretches = count === 0 ? 0 : all ? 1 : Math.ceil(maxSampledStretches * share);
  const length = all ? count : maxSampledMessages / maxSampledStretches;
  let offset = start;
  for (let stretch = 0; stretch < stretches; stretch++) {
    offset = next(Math.max(offset, start + Math.floor(((log.endOffset - start) * stretch) / stretches)));
    for (let read = 0; read < length && offset < log.endOffset; read++, offset = next(offset + 1)) {
      groups.push(log.blockAt(offset).messageGroup(offset));
    }
  }
  return groups;
}
