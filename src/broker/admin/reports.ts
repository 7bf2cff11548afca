/** What the commands print for people. The caller makes it safe for a terminal. */
import { isUtf8 } from 'node:buffer';
import type {
  ConsumerGroupDescription,
  DiskUsage,
  FoundMessage,
  HotGroup,
  MessageTrace,
  SubscriptionDescription,
  TopicDescription,
  WaitingMessage,
} from '../types.js';

type Cell = string | number | undefined;

const maxCellLength = 120;
const maxShownBodyLength = 4000;

export function topicList(topics: readonly TopicDescription[], disk: DiskUsage): string {
  const rows = topics.map((topic) => [
    topic.name,
    topic.type,
    topic.queues,
    topic.messages,
    size(topic.bytes),
    topic.keepUnconsumed ? 'yes' : 'no',
  ]);
  const waiting = disk.waitingProducers > 0 ? `; ${disk.waitingProducers} producer(s) waiting for room` : '';
  return paragraphs(
    table(['TOPIC', 'TYPE', 'QUEUES', 'MESSAGES', 'SIZE', 'KEEPS UNCONSUMED'], rows) ?? 'There are no topics.',
    `${size(disk.bytes)} of ${size(disk.maxBytes)} used${waiting}.`,
  );
}

export function topicDetails(topic: TopicDescription & { hotGroups: HotGroup[] }): string {
  return paragraphs(
    columns([
      ['Topic', topic.name],
      ['Type', topic.type],
      ['Messages', `${topic.messages} (${size(topic.bytes)})`],
      ['Retention', duration(topic.retentionMs) + (topic.keepUnconsumed ? ', and until consumed' : '')],
      ['Largest body', size(topic.maxBodyBytes)],
      ['Consumer groups', topic.consumerGroups.join(', ') || undefined],
    ]),
    table(
      ['QUEUE', 'FIRST OFFSET', 'NEXT OFFSET'],
      topic.offsets.map(({ queue, firstOffset, endOffset }) => [queue, firstOffset, endOffset]),
    ),
    hotTable('SHARE OF RECENT TRAFFIC', topic.hotGroups),
  );
}

export function groupList(groups: readonly ConsumerGroupDescription[], now: number): string {
  const rows = groups.map((group) => [
    group.name,
    modeOf(group),
    group.consumers,
    group.backlog,
    group.oldestWaiting && duration(now - group.oldestWaiting.storedAt),
    group.deadLetters,
  ]);
  const header = ['CONSUMER GROUP', 'MODE', 'CONSUMERS', 'BACKLOG', 'OLDEST WAITING', 'DEAD LETTERS'];
  return table(header, rows) ?? 'There are no consumer groups.';
}

export type SubscriptionReport = SubscriptionDescription & { hotGroups: HotGroup[] };

export function groupDetails(
  group: Omit<ConsumerGroupDescription, 'subscriptions'> & { subscriptions: SubscriptionReport[] },
  now: number,
): string {
  const pause = group.retryDelayMs === undefined ? 'the default pause' : duration(group.retryDelayMs);
  return paragraphs(
    columns([
      ['Consumer group', group.name],
      ['Mode', modeOf(group)],
      ['Retries', `${group.maxRetries === Infinity ? 'unlimited' : group.maxRetries}, each after ${pause}`],
      ['Consumers', group.consumers],
      ['Backlog', group.backlog],
      ['Oldest waiting', group.oldestWaiting && waitingMessage(group.oldestWaiting, now)],
      ['Its message group', group.oldestWaiting?.messageGroup],
      ['Dead letters', group.deadLetters],
    ]),
    table(
      ['TOPIC', 'FILTER', 'QUEUE', 'OFFSET', 'BACKLOG'],
      group.subscriptions.flatMap(({ topic, filter, offsets }) =>
        offsets.map(({ queue, offset, backlog }) => [topic, filter, queue, offset, backlog]),
      ),
    ),
    ...group.subscriptions.map(({ topic, hotGroups }) => hotTable(`SHARE OF BACKLOG IN ${topic}`, hotGroups)),
  );
}

export type MessageReport = Omit<FoundMessage, 'body'> & { body: string; bodyEncoding: 'utf8' | 'base64' };

export function withTextBody(message: FoundMessage): MessageReport {
  const bodyEncoding = isUtf8(message.body) ? 'utf8' : 'base64';
  return { ...message, body: message.body.toString(bodyEncoding), bodyEncoding };
}

export function messageDetails(message: MessageReport): string {
  const { body, deliveries } = message;
  const rest = body.length > maxShownBodyLength ? '… (--json gives all of it)' : '';
  return paragraphs(
    columns([
      ['Message', message.messageId],
      ...(message.client ? [["Client's id", message.client.messageId]] : []),
      ['Topic', `${message.topic}, queue ${message.queue}, offset ${message.offset}`],
      ['Stored', new Date(message.storedAt).toISOString()],
      ['Message group', message.messageGroup],
      ['Tag', message.tag],
      ['Keys', message.keys.join(', ') || undefined],
      ...Object.entries(message.properties).map(([name, value]) => [`Property ${name}`, value]),
    ]),
    table(
      ['CONSUMER GROUP', 'STATE', 'ATTEMPTS'],
      deliveries.map(({ consumerGroup, state, attempts }) => [consumerGroup, state, attempts]),
    ),
    message.isWithheld
      ? 'The body is withheld. Only a running pipeline can show it, as its transform gives it.'
      : `Body${message.bodyEncoding === 'base64' ? ', in base64' : ''}:\n${body.slice(0, maxShownBodyLength)}${rest}`,
  );
}

export function traceDetails(traces: readonly MessageTrace[]): string {
  const rows = traces.flatMap(({ consumerGroup, state, attempts }): Cell[][] => {
    if (attempts.length === 0) return [[consumerGroup, undefined, undefined, undefined, undefined, state]];
    return attempts.map(({ attempt, consumer, startedAt, endedAt, result, reason }) => [
      consumerGroup,
      attempt,
      new Date(startedAt).toISOString(),
      endedAt && duration(endedAt - startedAt),
      consumer,
      reason === undefined ? result : `${result}: ${reason}`,
    ]);
  });
  const header = ['CONSUMER GROUP', 'ATTEMPT', 'STARTED', 'TOOK', 'CONSUMER', 'RESULT'];
  return table(header, rows) ?? 'No consumer group is subscribed to its topic.';
}

function modeOf({ ordered }: { ordered: boolean }): string {
  return ordered ? 'ordered' : 'concurrent';
}

function waitingMessage({ messageId, storedAt, failedAttempts }: WaitingMessage, now: number): string {
  return `${messageId}, for ${duration(now - storedAt)}, ${failedAttempts} failed attempt(s)`;
}

function hotTable(title: string, groups: readonly HotGroup[]): string | undefined {
  const rows = groups.map(({ messageGroup, share }) => [messageGroup, `${(100 * share).toFixed(1)}%`]);
  return table(['MESSAGE GROUP', title], rows);
}

function paragraphs(...parts: (string | undefined)[]): string {
  return parts.filter((part) => part !== undefined).join('\n\n');
}

function table(header: string[], rows: Cell[][]): string | undefined {
  return rows.length === 0 ? undefined : columns([header, ...rows]);
}

function columns(rows: Cell[][]): string {
  const cells = rows.map((row) => row.map(cellText));
  const widths = cells[0]!.map((_, column) => cells.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** A line feed in a message group must not pass for a row of the table. */
function cellText(cell: Cell): string {
  const text = String(cell ?? '-').replaceAll('\n', '\\n');
  return text.length > maxCellLength + 20 ? `${text.slice(0, maxCellLength)}…` : text;
}

function scaled(value: number, units: [name: string, size: number][]): string {
  if (value === Infinity) return 'unlimited';
  const [name, unit] = units.findLast(([, each]) => value >= each) ?? units[0]!;
  return `${Number((Math.max(value, 0) / unit).toFixed(1))} ${name}`;
}

function size(bytes: number): string {
  return scaled(
    bytes,
    ['B', 'KiB', 'MiB', 'GiB'].map((name, power) => [name, 1024 ** power]),
  );
}

function duration(ms: number): string {
  return scaled(ms, [
    ['ms', 1],
    ['s', 1000],
    ['min', 60_000],
    ['h', 3_600_000],
  ]);
}
