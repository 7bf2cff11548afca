import type { Catalog } from '../catalog.js';
import { BrokerError } from '../errors.js';
import type { Screens } from '../screens.js';
import type { Appender } from '../sending/appender.js';
import { SendQueue } from '../sending/send-queue.js';
import type { WriteBatch } from '../sending/write-batch.js';
import { keys } from '../storage/keys.js';
import type { QueueLog } from '../storage/queue-log.js';
import type { Store } from '../storage/store.js';
import { deadLetterPrefix, type Topic } from '../topic.js';
import type { Logger, Message } from '../types.js';

/** The properties that a dead letter gets, beside those of its message. */
interface Origin {
  originTopic: string;
  originMessageId: string;
  originMessageGroup?: string;
  originQueue: string;
  originOffset: string;
  deliveryAttempts: string;
  lastError: string;
}

const maxErrorLength = 2000;
const maxRedeliveryBytes = 4 * 1024 * 1024;
/** An audience that no consumer group has. */
const nobody = 2 ** 32 - 1;

/** The dead-letter topics of all consumer groups. */
export class DeadLetterQueues {
  private lastRedelivery: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly catalog: Catalog,
    private readonly appender: Appender,
    private readonly store: Store,
    private readonly logger: Logger,
    private readonly screens: Screens,
  ) {}

  /** Stores a copy of the message. `inSameCommit` is called as the commit that holds it is gathered. */
  async add(group: string, message: Message, error: string, inSameCommit: () => void): Promise<void> {
    const body = this.screens.covers(message.topic) ? await this.screens.show(message) : message.body;
    if (!Buffer.isBuffer(body)) throw new Error('Its body cannot be shown.');
    const name = deadLetterPrefix + group;
    const topic = this.catalog.topics.get(name) ?? (await this.catalog.createTopic(name, {}));
    const origin: Origin = {
      originTopic: message.topic,
      originMessageId: message.messageId,
      originMessageGroup: message.messageGroup,
      originQueue: String(message.queue),
      originOffset: String(message.offset),
      deliveryAttempts: String(message.deliveryAttempt),
      lastError: error.slice(0, maxErrorLength),
    };
    const properties = { ...message.properties, ...origin } as Record<string, string>;
    const batch = this.appender.newWriteBatch();
    batch.add(topic, { ...message, body, messageGroup: undefined, properties });
    batch.alongside = inSameCommit;
    // Waiting for room would hold up the very consumer that makes it.
    batch.mayWait = false;
    await this.send(batch);
  }

  count(group: string): number {
    return this.logsOf(group).reduce((sum, log) => sum + log.endOffset - this.firstToRedeliver(log), 0);
  }

  /**
   * Puts each dead letter at the end of its message group again, for this consumer group alone, and returns how many.
   * Its old offset is no choice: later messages of the group have been consumed since.
   *
   * A letter whose topic is gone moves to the end of the dead-letter topic, where those who read that topic do not get
   * it twice.
   */
  redeliver(group: string, signal?: AbortSignal): Promise<number> {
    // Two at once would both start from the same letter.
    const redelivery = this.lastRedelivery.then(() => this.redeliverAll(group, signal));
    this.lastRedelivery = redelivery.catch(() => undefined);
    return redelivery;
  }

  private async redeliverAll(group: string, signal: AbortSignal | undefined): Promise<number> {
    const audience = this.catalog.group(group).record.id;
    let count = 0;
    const lostTopics = new Set<string>();
    for (const log of this.logsOf(group)) {
      // A letter that dies again meanwhile lands beyond this, and is left for the next call.
      const { endOffset } = log;
      while (this.logsOf(group).includes(log) && this.firstToRedeliver(log) < endOffset) {
        const batch = this.appender.newWriteBatch();
        let offset = this.firstToRedeliver(log);
        for (; offset < endOffset && batch.bytes < maxRedeliveryBytes; offset++) {
          const letter = log.read(offset, 0);
          const origin = this.originOf(letter);
          if (origin) {
            batch.add(origin, { ...letter, messageGroup: letter.properties.originMessageGroup }, audience);
            count++;
          } else {
            batch.add(this.catalog.topic(letter.topic), letter, nobody);
            lostTopics.add(letter.properties.originTopic ?? '(unknown)');
          }
        }
        batch.alongside = (transaction) => transaction.putRecord(keys.redelivered(log.topic.id, log.queue), offset);
        await this.send(batch, signal);
      }
    }
    if (lostTopics.size === 0) return count;
    if (count === 0) throw originGone([...lostTopics]);
    this.logger.warn({ consumerGroup: group, topics: [...lostTopics] }, 'Kept the dead letters whose topic is gone');
    return count;
  }

  private send(batch: WriteBatch, signal?: AbortSignal): Promise<void> {
    return this.appender.send(new SendQueue(), batch, () => undefined, signal);
  }

  private originOf({ properties: { originTopic, originMessageGroup } }: Message): Topic | undefined {
    const topic = this.catalog.topics.get(originTopic ?? '');
    return topic?.settings.type === (originMessageGroup === undefined ? 'NORMAL' : 'FIFO') ? topic : undefined;
  }

  private logsOf(group: string): readonly QueueLog[] {
    return this.catalog.topics.get(deadLetterPrefix + group)?.logs ?? [];
  }

  private firstToRedeliver(log: QueueLog): number {
    return Math.max(log.firstOffset, this.store.getRecord<number>(keys.redelivered(log.topic.id, log.queue)) ?? 0);
  }
}

function originGone(topics: string[]): BrokerError {
  return new BrokerError(
    'TOPIC_NOT_FOUND',
    `The dead letters came from topic ${topics.join(' and ')}, which no longer exists as it was.`,
    'Create that topic again with the type it had, or delete the dead-letter topic.',
  );
}
