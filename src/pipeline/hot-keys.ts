import type { Broker, HotGroup } from '../broker/index.js';
import type { DocumentKey } from '../capture/feed-spec.js';
import { documentId } from '../documents/id.js';

const keysShown = 3;
const minShare = 0.02;
const sampleLifetimeMs = 10_000;
const maxSamplesPerCall = 4;

export interface HotKey extends HotGroup {
  /** Of its document. */
  id: string;
  routing?: string;
}

/** The busiest keys of each topic. A sample reads hundreds of blocks, so it is kept, and few are taken at once. */
export class HotKeys {
  private readonly samples = new Map<string, { takenAtMs: number; sent: number; keys: HotKey[] }>();

  of(topic: string): HotKey[] {
    return this.samples.get(topic)?.keys ?? [];
  }

  /** @param isUrgent whether there will be no further call, and nothing else is running */
  refresh(broker: Broker, topics: string[], { isUrgent }: { isUrgent: boolean }): void {
    const now = Date.now();
    const due = topics
      .map((topic) => ({ topic, last: this.samples.get(topic), sent: broker.describeTopic(topic).sent }))
      .filter(({ last, sent }) => !last || (last.sent !== sent && now - last.takenAtMs >= sampleLifetimeMs))
      .sort((a, b) => (a.last?.takenAtMs ?? 0) - (b.last?.takenAtMs ?? 0));
    for (const { topic, sent } of isUrgent ? due : due.slice(0, maxSamplesPerCall)) {
      const groups = broker.hotGroups(topic, { limit: keysShown });
      const keys = groups.filter(({ share, messages }) => share >= minShare && messages > 1).map(hotKeyOf);
      this.samples.set(topic, { takenAtMs: now, sent, keys });
    }
  }
}

/** A message group is a table's name, then the key as a JSON array, then any routing: see `Feed.groupOf`. */
function hotKeyOf(group: HotGroup): HotKey {
  const { messageGroup } = group;
  try {
    const { key, routing } = JSON.parse(`{"key":${/\[(?:"|null).*/s.exec(messageGroup)?.[0]}}`) as DocumentKey;
    return { ...group, id: documentId(key), routing };
  } catch {
    // The table's name looks like the start of a key.
    return { ...group, id: messageGroup };
  }
}
