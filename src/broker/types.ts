import type { Clock } from './clock.js';
import type { BatchResult, ConsumeResult } from './consume-result.js';

/** The part of pino's interface that the broker uses. */
export type Logger = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;

/** A service keeps its folder for long, so a second one is refused. A command is brief, so it is waited for. */
export type Role = 'service' | 'command';

export interface Abortable {
  signal?: AbortSignal;
}

export interface BrokerOptions {
  dir: string;
  /** The disk budget of all topics together. Default: 1 GiB; for a command, what the last service used. */
  maxBytes?: number;
  /** Default: warnings and errors go to standard error. */
  logger?: Logger;
  clock?: Clock;
  /** Default: 'service'. */
  role?: Role;
  /** Gives up waiting for the folder. It has no effect on an open broker. */
  signal?: AbortSignal;
}

export interface TopicSettings {
  /** Each message of a FIFO topic has a message group; those of a normal topic have none. Default: 'NORMAL'. */
  type: 'FIFO' | 'NORMAL';
  /** Default: 8. */
  queues: number;
  /** Default: 4 MiB. At most 2 GiB; Infinity means that. */
  maxBodyBytes: number;
  /** Never delete what a consumer group has yet to consume; make producers wait instead. Default: false. */
  keepUnconsumed: boolean;
  /** Default: 72 hours. May be Infinity. */
  retentionMs: number;
}

export type TopicOptions = Partial<TopicSettings>;

/** A position in a topic: an end, the first message stored at or after a time, or an offset in each queue. */
export type Position = 'earliest' | 'latest' | { time: number | Date } | { offset: number };

export interface ConsumerGroupSettings {
  /** Default: false. */
  ordered: boolean;
  /** Default: 16, so 17 deliveries. May be Infinity. */
  maxRetries: number;
  /** A fixed pause before each retry. Default: 1 s if ordered, else one that grows from 10 s to 2 h. */
  retryDelayMs: number | undefined;
}

export interface ConsumerGroupOptions extends Partial<ConsumerGroupSettings> {
  /** Topics to subscribe to now, so that their messages are kept and counted before a consumer attaches. */
  topics?: readonly string[];
  /** Where the group starts in a topic that is new to it. Default: 'earliest'. */
  startFrom?: Position;
}

export interface ResetOptions {
  to: Position;
  /** Default: each topic of the group. */
  topic?: string;
  /** Default: each queue. */
  queue?: number;
}

export interface OutgoingMessage {
  topic: string;
  messageGroup?: string;
  tag?: string;
  keys?: readonly string[];
  properties?: Readonly<Record<string, string>>;
  body: string | Uint8Array;
  /** @internal */
  client?: ClientFields;
}

/** What a RocketMQ client gave a message that it sent over the network. */
export interface ClientFields {
  /** The id that clients know the message by. */
  readonly messageId: string;
  /** Milliseconds since 1970, by the client's clock. */
  readonly bornAt: number;
  readonly bornHost: string;
  readonly traceContext?: string;
  /** Set if the client compressed the body. */
  readonly encoding?: 'gzip';
}

export interface SendReceipt {
  messageId: string;
  queue: number;
  offset: number;
}

export interface BatchReceipt {
  /** One for each message, in the order sent. Worked out when first read. */
  readonly receipts: readonly SendReceipt[];
}

export interface SendOptions {
  /** Entries to store in the same commit as the messages. Null deletes one. */
  state?: Readonly<Record<string, string | null>>;
  /** Withdraws the send, unless its commit has begun. It then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** Stores messages in the order of the calls. When a queued send fails, those queued behind it fail too. */
export interface Producer {
  /** Resolves once the message is on disk. */
  send(message: OutgoingMessage, options?: SendOptions): Promise<SendReceipt>;
  /** Stores all of the messages and the state, or nothing. */
  sendBatch(messages: readonly OutgoingMessage[], options?: SendOptions): Promise<BatchReceipt>;
  /** Finishes the queued sends, and fails those that would have to wait for room. */
  close(): Promise<void>;
}

export interface StoredMessage {
  readonly messageId: string;
  readonly topic: string;
  readonly messageGroup: string | undefined;
  readonly tag: string | undefined;
  readonly keys: readonly string[];
  readonly properties: Readonly<Record<string, string>>;
  readonly body: Buffer;
  readonly queue: number;
  readonly offset: number;
  /** Milliseconds since 1970. */
  readonly storedAt: number;
  readonly client?: ClientFields;
}

export interface Message extends StoredMessage {
  /** From 1. */
  readonly deliveryAttempt: number;
}

export interface ReceivedMessage extends Message {
  /** Names this delivery. It dies with an acknowledgement, the end of the invisible time, a close or a reset. */
  readonly receiptHandle: string;
}

export interface ListenerContext {
  /** Aborts when the consumer closes, the listener times out, or the consumer group is reset. */
  readonly signal: AbortSignal;
  /**
   * Acknowledges messages of this call before it returns; of each group, a prefix. Resolves when they and every earlier
   * acknowledgement of the broker are on disk. Their groups stay held until the listener returns.
   */
  readonly ack: (messages: readonly Message[]) => Promise<void>;
}

export type Listener = (message: Message, context: ListenerContext) => ConsumeResult | Promise<ConsumeResult>;
export type BatchListener = (messages: Message[], context: ListenerContext) => BatchResult | Promise<BatchResult>;

export type ConsumeOutcome = 'success' | 'failure' | 'exception' | 'no-result' | 'timeout' | 'pause' | 'abandoned';

export interface ConsumeStart {
  consumerGroup: string;
  consumer: string;
  messages: readonly Message[];
}

export interface ConsumeEnd extends ConsumeStart {
  outcome: ConsumeOutcome;
  durationMs: number;
  /** What the listener threw. */
  error?: unknown;
}

/** Hooks only observe: they are not waited for, and what they throw is logged. */
export interface ConsumeHooks {
  beforeConsume?(event: ConsumeStart): unknown;
  afterConsume?(event: ConsumeEnd): unknown;
}

export interface ConsumerOptions {
  consumerGroup: string;
  /** For each topic, `*` or tags joined by `||`. */
  subscriptions: Readonly<Record<string, string>>;
  /** How the logs and traces call this consumer. */
  name?: string;
  /** Records every attempt for `traceMessage`, at the cost of a write for each. Default: those of messages that fail. */
  trace?: boolean;
}

export interface PushConsumerOptions extends ConsumerOptions {
  /** Give this or `batchListener`. */
  listener?: Listener;
  batchListener?: BatchListener;
  /** Listener calls at once. Default: 20. */
  concurrency?: number;
  /** Default: 15 minutes. May be Infinity. */
  consumeTimeoutMs?: number;
  /** How long `close` waits for running listeners. Default: 10 s. */
  closeTimeoutMs?: number;
  /** Default: 32. */
  maxBatchMessages?: number;
  /** Of bodies. A larger message comes alone. Default: 16 MiB. */
  maxBatchBytes?: number;
  hooks?: ConsumeHooks;
}

export interface PushConsumer {
  close(): Promise<void>;
}

export interface SimpleConsumerOptions extends ConsumerOptions {
  /** How long `receive` waits for a first message. Default: 30 s. */
  awaitDurationMs?: number;
}

export interface SimpleConsumer {
  receive(maxMessages: number, invisibleDurationMs: number, options?: Abortable): Promise<ReceivedMessage[]>;
  /**
   * Resolves once on disk. In an ordered group it takes effect when the earlier messages of the group are acknowledged.
   */
  ack(message: ReceivedMessage): Promise<void>;
  /** Keeps the message invisible for this long from now. With 0, the attempt fails at once. */
  changeInvisibleDuration(message: ReceivedMessage, invisibleDurationMs: number): Promise<void>;
  /** Has the message delivered again, with the later ones of its group, and uses no attempt. */
  giveBack(message: ReceivedMessage): Promise<void>;
  /** Makes the message a dead letter, whatever attempts it has left. In an ordered group it takes effect as `ack` does. */
  deadLetter(message: ReceivedMessage, reason?: string): Promise<void>;
  close(): Promise<void>;
}

export interface TopicDescription extends TopicSettings {
  name: string;
  /** Messages kept, consumed or not. */
  messages: number;
  /** Its share of the disk budget. */
  bytes: number;
  /** Messages stored since the broker was opened. */
  sent: number;
  /** For each queue, the oldest kept offset and the one that the next message will get. */
  offsets: { queue: number; firstOffset: number; endOffset: number }[];
  consumerGroups: string[];
}

export type WaitingMessage = Pick<
  StoredMessage,
  'messageId' | 'topic' | 'messageGroup' | 'queue' | 'offset' | 'storedAt'
> & { failedAttempts: number };

/** Counted since the broker was opened. */
export interface ConsumeStats {
  delivered: number;
  acknowledged: number;
  failed: number;
  deadLettered: number;
  /** Listener calls that held a message of the topic. */
  calls: Record<ConsumeOutcome, number>;
  totalDurationMs: number;
  maxDurationMs: number;
}

export interface SubscriptionDescription {
  topic: string;
  filter: string;
  backlog: number;
  /** For each queue, the smallest unsettled offset. */
  offsets: { queue: number; offset: number; backlog: number }[];
  stats: ConsumeStats;
}

export interface ConsumerGroupDescription extends ConsumerGroupSettings {
  name: string;
  consumers: number;
  /** Messages not yet acknowledged, dead-lettered or passed over, those in flight included. */
  backlog: number;
  oldestWaiting: WaitingMessage | undefined;
  /** Kept in the dead-letter topic, and not yet redelivered. */
  deadLetters: number;
  subscriptions: SubscriptionDescription[];
}

export type MessageState = 'ready' | 'in-flight' | 'waiting-retry' | 'acknowledged' | 'dead-lettered' | 'passed-over';

export interface FoundMessage extends StoredMessage {
  deliveries: {
    consumerGroup: string;
    state: MessageState;
    attempts: number;
    /** @internal */
    remark?: number;
  }[];
  /** Set, with an empty body, where a pipeline's transform could not be applied to the row change. */
  isWithheld?: true;
}

export interface Attempt {
  /** From 1. A delivery that was given back has the same number as the next. */
  attempt: number;
  consumer: string;
  /** Milliseconds since 1970. */
  startedAt: number;
  endedAt?: number;
  result: 'in-flight' | 'acknowledged' | 'failed' | 'given-back' | 'dead-lettered';
  reason?: string;
}

/** What became of a message in one consumer group. */
export interface MessageTrace {
  consumerGroup: string;
  state: MessageState;
  /** The last 32 that were recorded, the oldest first. */
  attempts: Attempt[];
}

export interface HotGroup {
  messageGroup: string;
  /** Its part of the messages looked at, from 0 to 1. */
  share: number;
  /** Estimated from a sample when there are many. */
  messages: number;
}

export interface DiskUsage {
  bytes: number;
  maxBytes: number;
  /** Producers that are waiting for room. */
  waitingProducers: number;
}

export interface ServeOptions {
  /** `host:port`. Port 0 takes a free one. Default: 127.0.0.1:8081. */
  listen?: string;
  /** From each access key to its secret. Needed to listen beyond loopback. */
  accessKeys?: Readonly<Record<string, string>>;
  /** In PEM. Default: a self-signed certificate. */
  tls?: { cert: string; key: string };
}

export interface BrokerServer {
  /** `host:port`, which clients take as their endpoint. */
  readonly address: string;
  /** What its clients had not settled is delivered again, and uses no attempt. */
  close(): Promise<void>;
}

/** Arguments and result travel as JSON. The signal aborts when the caller leaves or the broker closes. */
export type CommandHandler = (args: unknown, signal: AbortSignal) => unknown;

export interface Control {
  /** Serves a command to other processes, which reach it with `callOwner(dir, name, args)`. */
  handle(name: string, handler: CommandHandler): void;
}

export type OwnerReply<Result> = { running: true; result: Result } | { running: false };
