// The broker's interface for messages that stay bytes. A pipeline uses it, and programs use that of types.ts.
import type { Records } from './records.js';

/** By topic. */
export type Outgoing = ReadonlyMap<string, Records>;

/** Null deletes an entry. */
export type Entries = Record<string, string | null>;

export interface Sender {
  /**
   * Stores messages and state, in the order of the calls. The state is never stored before the messages are.
   * The records are copied before it returns.
   * @param intent entries that are stored before any of the messages, where those do not commit with the state
   */
  send(messages: Outgoing, state: Entries, intent?: Entries): Promise<unknown>;
  /** Finishes what can be finished at once, and fails the rest. */
  close(): Promise<void>;
}

/** Why a message that is acknowledged has not had its effect. The numbers are stored. */
export const Remark = { none: 0, replaced: 1, rejected: 2, dropped: 3, passedOver: 4 } as const;

/** One call of a listener. A message is named by its ordinal among the records. */
export interface Incoming {
  /** Each group's messages are in order. The bytes serve another call once this one has returned. */
  readonly records: Records;
  /** For each message, the ordinal of the last one of its group. */
  readonly lasts: readonly number[];
  /** For each message, a `Remark` that the listener may set. It is kept if this call acknowledges the message. */
  readonly remarks: Uint8Array;
  /** Resolves once these, the first of their groups, cannot come again. */
  readonly ack: (ordinals: number[]) => Promise<void>;
}
