import type { HotGroup } from '../../broker/index.js';
import { documentId, type DocumentKey } from '../../model/id.js';
import type { Channel, Transport } from '../../transport/transport.js';

const keysShown = 3;
const minShare = 0.02;
const sampleLifetimeMs = 10_000;
/** No further sample is begun after this long, because the pipeline stands still meanwhile. */
const samplingBudgetMs = 20;

export interface HotKey extends HotGroup {
  /** Of its document. */
  id: string;
  routing?: string;
}

/** The busiest keys of each topic. A sample reads hundreds of blocks, so it is kept, and they take turns. */
export class HotKeys {
  private readonly samples = new Map<string, { takenAtMs: number; sent: number; keys: HotKey[] }>();

  of(topic: string): HotKey[] {
    return this.samples.get(topic)?.keys ?? [];
  }

  /** @param isUrgent whether there will be no further call, and nothing else is running */
  refresh(transport: Transport, channels: Channel[], { isUrgent }: { isUrgent: boolean }): void {
    const now = Date.now();
    const takenAt = ({ topic }: Channel): number => this.samples.get(topic)?.takenAtMs ?? 0;
    const due = channels.filter((channel) => now - takenAt(channel) >= sampleLifetimeMs);
    for (const channel of due.sort((a, b) => takenAt(a) - takenAt(b))) {
      if (!isUrgent && Date.now() - now > samplingBudgetMs) return;
      const { topic } = channel;
      const sent = transport.backlog(channel)?.sent;
      if (sent === undefined) continue;
      const last = this.samples.get(topic);
      if (last?.sent === sent) {
        last.takenAtMs = now;
        continue;
      }
      const groups = transport.hotGroups(channel, keysShown);
      const keys = groups.filter(({ share, messages }) => share >= minShare && messages > 1).map(hotKeyOf);
      this.samples.set(topic, { takenAtMs: now, sent, keys });
    }
  }
}

/** A message group is a table's name, then the key as a JSON array, then any routing: see `IndexCapture.groupOf`. */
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
