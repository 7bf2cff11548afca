import type { Broker } from '../broker/broker.js';
import { ConsumeResult } from '../broker/consume-result.js';
import { BrokerError } from '../broker/errors.js';
import type { Incoming, Sender } from '../broker/record-batches.js';
import type { DiskUsage, HotGroup, Logger } from '../broker/types.js';
import type { Wait } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import type { Backlog, Channel, Consumer, OpenChannel, RecentMessages, Transport } from './transport.js';

const closingPauseMs = 300;
/** Begins the name of a topic, and of its consumer group, of format 1. */
const rereadTopicPrefix = 'rereads|';

/** Tells the channels' topics and groups from those that a program has made in the same broker. */
export interface ChannelPatterns {
  topic: RegExp;
  consumerGroup: RegExp;
}

export class EmbeddedTransport implements Transport {
  /** A commit holds its bytes several times over. */
  readonly maxUnstoredBytes = 3 << 20;
  readonly minChunkRows = 1_500;
  private channels: Channel[] = [];
  private pausedSinceMs: number | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly patterns: ChannelPatterns,
    private readonly log: Logger,
  ) {}

  get waits(): Wait[] {
    const isPaused = this.usage().waitingProducers > 0;
    const sinceMs = (this.pausedSinceMs = isPaused ? (this.pausedSinceMs ?? Date.now()) : undefined);
    const reason = 'Capture is paused until changes have been applied.';
    return sinceMs === undefined ? [] : [{ subject: 'room in the disk budget', reason, sinceMs }];
  }

  readState(key: string): string | undefined {
    return this.broker.readState(key);
  }

  listState(prefix: string, after?: string): Iterable<[key: string, value: string]> {
    return this.broker.listStateAfter(prefix, after);
  }

  sender(): Sender {
    return this.broker.recordSender();
  }

  async takeQueuedRereads(keep: (bodies: string[]) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { broker } = this;
    const listener = ({ records }: Incoming): Promise<ConsumeResult> =>
      keep(Array.from(records, ([, body]) => body)).then(() => ConsumeResult.SUCCESS);
    const consumer = { concurrency: 1, maxBatchMessages: 10_000, maxBatchBytes: 4 << 20, listener };
    for (const topic of broker.listTopics().filter((name) => name.startsWith(rereadTopicPrefix))) {
      if (broker.listConsumerGroups().includes(topic)) {
        const channel = { topic, consumerGroup: topic, route: topic };
        const tasks = new TaskGroup(signal);
        tasks.run((own) => this.consume(channel, consumer, own));
        tasks.run((own) => this.settled(channel, own).then(() => tasks.stop()));
        await tasks.ended();
        signal.throwIfAborted();
        await broker.deleteConsumerGroup(topic);
      }
      await broker.deleteTopic(topic);
    }
  }

  async open(channels: OpenChannel[]): Promise<void> {
    const { broker, patterns } = this;
    const known = new Set(this.channels.map(({ topic }) => topic));
    this.channels = channels;
    // A topic stays screened when its transform is taken away, since it still holds what that has hidden.
    for (const { topic, isScreened } of channels) if (isScreened) await broker.setScreened(topic, true);
    await Promise.all(channels.filter(({ topic }) => !known.has(topic)).map((channel) => this.create(channel)));

    const used = new Set(channels.flatMap(({ topic, consumerGroup }) => [topic, consumerGroup]));
    for (const group of broker.listConsumerGroups()) {
      if (patterns.consumerGroup.test(group) && !used.has(group)) await broker.deleteConsumerGroup(group);
    }
    for (const topic of broker.listTopics().filter((name) => patterns.topic.test(name) && !used.has(name))) {
      const { consumerGroups } = broker.describeTopic(topic);
      if (consumerGroups.length === 0) await broker.deleteTopic(topic);
      else this.log.warn({ topic, consumerGroups }, 'This topic gets no more row changes');
    }
  }

  supervise(signal: AbortSignal): Promise<void> {
    return new TaskGroup(signal).ended();
  }

  async discardBacklog(): Promise<void> {
    await Promise.all(this.channels.map((channel) => this.discard(channel)));
  }

  /** Passes over all that one channel holds. */
  discard({ consumerGroup }: Channel): Promise<void> {
    return this.broker.resetConsumerGroup(consumerGroup, { to: 'latest' });
  }

  /** Runs until the signal aborts. */
  async consume(
    { topic, consumerGroup }: Channel,
    { listener, ...limits }: Consumer,
    stop: AbortSignal,
  ): Promise<void> {
    const tasks = new TaskGroup(stop);
    const options = { ...limits, consumerGroup, subscriptions: { [topic]: '*' }, consumeTimeoutMs: Infinity };
    const consumer = await this.broker.recordConsumer(options, async (incoming) => {
      try {
        tasks.signal.throwIfAborted();
        return await listener(incoming, tasks.signal);
      } catch (error) {
        tasks.fail(error);
        return ConsumeResult.pause(closingPauseMs);
      }
    });
    await tasks.ended().finally(() => consumer.close());
  }

  settled({ consumerGroup }: Channel, signal: AbortSignal): Promise<void> {
    return this.broker.settled(consumerGroup, { signal });
  }

  backlog({ topic, consumerGroup }: Channel): Backlog | undefined {
    const { broker } = this;
    try {
      const { backlog, oldestWaiting } = broker.describeConsumerGroup(consumerGroup);
      const oldest = oldestWaiting && {
        id: oldestWaiting.messageId,
        storedAt: oldestWaiting.storedAt,
        read: async () => (await broker.findStored(oldestWaiting.messageId))?.body,
      };
      return { messages: backlog, sent: broker.describeTopic(topic).sent, oldest };
    } catch (error) {
      if (error instanceof BrokerError && error.code === 'CONSUMER_GROUP_NOT_FOUND') return undefined;
      throw error;
    }
  }

  usage(): DiskUsage {
    return this.broker.diskUsage();
  }

  hotGroups({ topic }: Channel, limit: number): HotGroup[] {
    return this.broker.hotGroups(topic, { limit });
  }

  async recent({ topic, consumerGroup }: Channel, messageGroup: string, limit: number): Promise<RecentMessages> {
    const { messages, isComplete } = await this.broker.findStoredByGroup(topic, messageGroup, limit);
    // The others are dead letters of outside consumers, which have been put back for those alone.
    const own = messages.filter(({ properties }) => properties.originTopic === undefined);
    return {
      isComplete,
      messages: own.map(({ body, deliveries }) => {
        const { state = 'passed-over', remark } = deliveries.find((each) => each.consumerGroup === consumerGroup) ?? {};
        return { body, state, remark };
      }),
    };
  }

  private async create({ topic, consumerGroup }: Channel): Promise<void> {
    const settings = { type: 'FIFO', queues: 1, maxBodyBytes: Infinity, keepUnconsumed: true } as const;
    await this.broker.createTopic(topic, settings);
    await this.broker.createConsumerGroup(consumerGroup, { ordered: true, maxRetries: Infinity, topics: [topic] });
  }
}
