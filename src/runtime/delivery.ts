import type { Logger } from 'pino';
import type { IndexConfig } from '../config/index-config.js';
import type { TargetIndex } from '../elasticsearch/target-index.js';
import type { DeadLetters } from '../indexer/dead-letters.js';
import type { IndexWriter } from '../indexer/index-writer.js';
import type { Channel, OpenChannel } from '../transport/transport.js';
import type { Healer } from './healer.js';
import type { BuildNames } from './index-records.js';

/** How the changes of one physical index get from its topic into the sink: by this process, or by others. */
export interface IndexDelivery {
  /** The topic, as the transport is to open it. */
  readonly channel: OpenChannel;
  /** Whether anything but an indexer can read the topic, and so has a use for the row before a change. */
  readonly showsBefore: boolean;
  /** What this process has applied. Undefined where the transport counts for others. */
  readonly counts: { changes: number; retries: number } | undefined;
  /** Does this process's part, until the signal aborts. */
  run(signal: AbortSignal): Promise<void>;
  /** Called once `run` has returned, to end the writes of other processes too. A later `run` takes them up again. */
  end(signal: AbortSignal): Promise<void>;
  /** Passes over all that the topic holds. Only where that takes room from other indexes. */
  discard?(): Promise<void>;
}

/** What a delivery needs of its index. */
export interface DeliveredIndex {
  readonly config: IndexConfig;
  readonly names: BuildNames;
  readonly channel: Channel;
  readonly target: TargetIndex;
  readonly writer: IndexWriter;
  readonly deadLetters: DeadLetters;
  readonly log: Logger;
  readonly healer: Healer;
  readonly indexCapture: { readonly isMuted: boolean };
}
