/**
 * Guarantees that a body of a screened topic leaves the broker only as its screen shows it.
 *
 * A pipeline stores rows before their transform, and screens those topics. Only a consumer of records gets their bodies
 * as they are stored. The mark of a topic is on disk, so a process that has no screen, such as a command, shows nothing.
 */
import type { Entries } from './record-batches.js';
import { stateEntries } from './storage/state-entries.js';
import type { Store } from './storage/store.js';
import type { FoundMessage, StoredMessage } from './types.js';

const markPrefix = 'rowtide-screened/';

/** The body to show. Otherwise a consumer passes over the message, or its message group waits. */
export type Shown = Buffer | 'skip' | 'later';

/** @param deliveries given if the message is on its way to a consumer, and not merely looked at */
export type Screen = (message: StoredMessage, deliveries?: () => FoundMessage['deliveries']) => Promise<Shown>;

export class Screens {
  screen: Screen = () => Promise.resolve('later');
  private readonly topics = new Set<string>();

  constructor(store: Store) {
    for (const [key] of stateEntries(store, markPrefix)) this.topics.add(key.slice(markPrefix.length));
  }

  covers(topic: string): boolean {
    return this.topics.size > 0 && this.topics.has(topic);
  }

  /** @returns the state entry that has to be stored for it */
  mark(topic: string, isScreened: boolean): Entries {
    if (isScreened) this.topics.add(topic);
    else this.topics.delete(topic);
    return { [markPrefix + topic]: isScreened ? '{"format":1}' : null };
  }

  /** It never rejects. */
  async show(...[message, deliveries]: Parameters<Screen>): Promise<Shown> {
    // A dead letter was screened when it was made, and may have been put back since.
    if (!this.covers(message.topic) || message.properties.originTopic !== undefined) return message.body;
    return this.screen(message, deliveries).catch(() => 'later' as const);
  }

  async forReader(message: FoundMessage): Promise<FoundMessage> {
    const body = await this.show(message);
    return Buffer.isBuffer(body) ? { ...message, body } : { ...message, body: Buffer.alloc(0), isWithheld: true };
  }
}
