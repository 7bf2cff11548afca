import type { ConsumeResult } from '../broker/consume-result.js';
import type { Entries, Incoming, Outgoing, Sender } from '../broker/record-batches.js';
import type { DiskUsage, HotGroup, MessageState } from '../broker/types.js';
import type { Wait } from '../support/outage.js';

/** A FIFO topic with the one consumer group that has to get all of it. */
export interface Channel {
  topic: string;
  consumerGroup: string;
  /** What it travels under. Channels may share a route. */
  route: string;
}

/** A channel with what its sender does for consumers in other processes. */
export interface OpenChannel extends Channel {
  /** Whether its rows have yet to pass a transform, so that no other program may see them as they are. */
  isScreened?: boolean;
  /** Given to them with its messages. */
  metadata?: unknown;
  /** For how long a consumer may stand still in the middle of a write without harm. Default: for ever. */
  maxStallMs?: number;
  /** Awaited before messages go to them. If it gives false, the messages are dropped. */
  prepare?(signal: AbortSignal): Promise<boolean>;
  /** Called before `settled` resolves, and again after a restart unless it had resolved. */
  onFault?(fault: DeliveryFault): Promise<void>;
}

export type DeliveryFault =
  | { kind: 'loss' }
  /** A consumer stood still for too long, with messages that others may have taken over, and then went on. */
  | { kind: 'stall' }
  /** The highest version that a consumer has found in its way. */
  | { kind: 'conflict'; version: number };

/**
 * Begins the keys of state that can be of any size, and that can be rebuilt. A transport may keep it on this machine
 * alone. When it is opened again, such state is either whole and as new as the rest, or gone.
 */
export const localStatePrefix = '~';

export const noMessages: Outgoing = new Map();

export interface Consumer {
  concurrency: number;
  maxBatchMessages: number;
  maxBatchBytes: number;
  /** Answers with successes and pauses; a throw ends the consumer. */
  listener: (incoming: Incoming, signal: AbortSignal) => Promise<ConsumeResult | ConsumeResult[]>;
}

export interface Backlog {
  messages: number;
  /** Rises with every send. */
  sent: number;
  /** `read` gives at least the first line of its body, if it can. */
  oldest?: { id: string; storedAt: number; read(): Promise<Buffer | undefined> };
  /** What consumers in other processes have done since the transport was opened. */
  elsewhere?: { changes: number; retries: number };
}

export interface RecentMessages {
  /** The newest first. A state is unknown if the message is done with, and its remark is no longer kept. */
  messages: { body: Buffer; state: MessageState | 'unknown'; remark?: number | undefined }[];
  isComplete: boolean;
}

/** All that a pipeline asks of a broker. test/transport/contract.ts holds both brokers to it. */
export interface Transport {
  /** How much a sender should be given before the first of it is stored. */
  readonly maxUnstoredBytes: number;
  /** A load that sends fewer rows at a time loses speed. */
  readonly minChunkRows: number;
  readonly waits: Wait[];
  readState(key: string): string | undefined;
  /** In the order of their keys. @param after a whole key */
  listState(prefix: string, after?: string): Iterable<[key: string, value: string]>;
  sender(): Sender;
  /** Passes on, and then drops, the rereads that capture queued as messages while its state had format 1. */
  takeQueuedRereads(keep: (bodies: string[]) => Promise<void>, signal: AbortSignal): Promise<void>;
  /** Makes these the channels. Others are dropped with what they hold. It can be called again. */
  open(channels: OpenChannel[], signal: AbortSignal): Promise<void>;
  /** Passes over all that the open channels hold. */
  discardBacklog(signal: AbortSignal): Promise<void>;
  /** Has to run for `settled` to resolve, and for faults to be noticed. It runs until the signal aborts. */
  supervise(signal: AbortSignal): Promise<void>;
  /** Resolves when all that the channel holds now has been consumed. */
  settled(channel: Channel, signal: AbortSignal): Promise<void>;
  /** Undefined for a channel that has never been opened. */
  backlog(channel: Channel): Backlog | undefined;
  usage(): DiskUsage;
  hotGroups(channel: Channel, limit: number): HotGroup[];
  recent(channel: Channel, messageGroup: string, limit: number): Promise<RecentMessages>;
}

/** Stores entries that go with no message. */
export async function writeState(transport: Transport, state: Entries): Promise<void> {
  await transport.sender().send(noMessages, state);
}
