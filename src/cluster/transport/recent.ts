import type { Records } from '../../broker/records.js';
import type { HotGroup } from '../../broker/types.js';
import type { PackBuilder } from '../messages/pack.js';

const maxMessages = 4_000;
const maxBytes = 4 << 20;

/**
 * What one round has sent to one topic. It is kept or dropped whole, so that no partition counts for more than another.
 */
interface Shipment {
  topic: string;
  packs: Records[];
  messages: number;
  bytes: number;
  isApplied: () => boolean;
}

/** The last messages that this leader has sent. RocketMQ cannot be asked for those of one key. */
export class Recent {
  private readonly shipments: Shipment[] = [];
  private messages = 0;
  private bytes = 0;

  add(topic: string, built: PackBuilder[], isApplied: () => boolean): void {
    const packs = built.map(({ records }) => records).filter(({ byteLength }) => byteLength <= maxBytes);
    const messages = packs.reduce((sum, { length }) => sum + length, 0);
    const bytes = packs.reduce((sum, { byteLength }) => sum + byteLength, 0);
    if (messages > 0) this.shipments.push({ topic, packs, messages, bytes, isApplied });
    this.messages += messages;
    this.bytes += bytes;
    while (this.shipments.length > 1 && (this.messages > maxMessages || this.bytes > maxBytes)) {
      const oldest = this.shipments.shift()!;
      this.messages -= oldest.messages;
      this.bytes -= oldest.bytes;
    }
  }

  /** The newest first. */
  of(topic: string, messageGroup: string): { body: Buffer; isApplied: () => boolean }[] {
    return [...this.sentTo(topic)].filter((each) => each.messageGroup === messageGroup).reverse();
  }

  hotGroups(topic: string, limit: number): HotGroup[] {
    const ofTopic = [...this.sentTo(topic)];
    const counts = new Map<string, number>();
    for (const { messageGroup } of ofTopic) counts.set(messageGroup, (counts.get(messageGroup) ?? 0) + 1);
    const busiest = [...counts].sort((a, b) => b[1] - a[1]).slice(0, limit);
    return busiest.map(([messageGroup, messages]) => ({ messageGroup, messages, share: messages / ofTopic.length }));
  }

  private *sentTo(topic: string): Generator<{ messageGroup: string; body: Buffer; isApplied: () => boolean }> {
    for (const { packs, isApplied } of this.shipments.filter((shipment) => shipment.topic === topic)) {
      for (const records of packs) {
        for (let ordinal = 0; ordinal < records.length; ordinal++) {
          yield { messageGroup: records.messageGroup(ordinal), body: records.body(ordinal), isApplied };
        }
      }
    }
  }
}
