import type { Records } from '../../broker/records.js';
import type { HotGroup } from '../../broker/types.js';
import type { RecentMessages } from '../../transport/transport.js';
import { outcomeIn, type Progress } from './progress.js';

const maxMessages = 4_000;
const maxBytes = 4 << 20;

export interface SentPack {
  id: number;
  records: Records;
  /** Of its partition, as it is now. */
  progress: () => Progress;
}

/**
 * What one round has sent to one topic. It is kept or dropped whole, so that no partition counts for more than another.
 */
interface Shipment {
  topic: string;
  packs: SentPack[];
  messages: number;
  bytes: number;
}

/** The last messages that this leader has sent. RocketMQ cannot be asked for those of one key. */
export class Recent {
  private readonly shipments: Shipment[] = [];
  private messages = 0;
  private bytes = 0;

  add(topic: string, sent: SentPack[]): void {
    const packs = sent.filter(({ records }) => records.byteLength <= maxBytes);
    const messages = packs.reduce((sum, { records }) => sum + records.length, 0);
    const bytes = packs.reduce((sum, { records }) => sum + records.byteLength, 0);
    if (messages > 0) this.shipments.push({ topic, packs, messages, bytes });
    this.messages += messages;
    this.bytes += bytes;
    while (this.shipments.length > 1 && (this.messages > maxMessages || this.bytes > maxBytes)) {
      const oldest = this.shipments.shift()!;
      this.messages -= oldest.messages;
      this.bytes -= oldest.bytes;
    }
  }

  /** The newest first. */
  of(topic: string, messageGroup: string): RecentMessages['messages'] {
    return [...this.sentTo(topic)]
      .filter((each) => each.messageGroup === messageGroup)
      .reverse()
      .map(({ pack, ordinal }) => ({
        body: pack.records.body(ordinal),
        ...outcomeIn(pack.progress(), pack.id, ordinal),
      }));
  }

  hotGroups(topic: string, limit: number): HotGroup[] {
    const ofTopic = [...this.sentTo(topic)];
    const counts = new Map<string, number>();
    for (const { messageGroup } of ofTopic) counts.set(messageGroup, (counts.get(messageGroup) ?? 0) + 1);
    const busiest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, limit);
    return busiest.map(([messageGroup, messages]) => ({ messageGroup, messages, share: messages / ofTopic.length }));
  }

  private *sentTo(topic: string): Generator<{ messageGroup: string; pack: SentPack; ordinal: number }> {
    for (const { packs } of this.shipments.filter((shipment) => shipment.topic === topic)) {
      for (const pack of packs) {
        for (let ordinal = 0; ordinal < pack.records.length; ordinal++) {
          yield { messageGroup: pack.records.messageGroup(ordinal), pack, ordinal };
        }
      }
    }
  }
}
