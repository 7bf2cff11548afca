/**
 * A pack is one message of RocketMQ: changes of one topic in one partition.
 *
 *     pack:    its header as one line of JSON, then the records (../records.ts)
 */
import { hashOfGroup } from '../../broker/group-hash.js';
import { Records } from '../../broker/records.js';
import { lineFeed } from '../../support/ascii.js';
import { unreadableFormat } from '../../support/errors.js';

const format = 1;
/** Part of the format: another number would move keys to other partitions. */
export const partitionCount = 16;
/** A broker gives a consumer about this much of one queue at a time. */
const usualLoadBytes = 256 << 10;

export interface PackHeader {
  history: string;
  lane: number;
  /** Rises within a history. */
  id: number;
  /** The id of the last pack that the sender knows the partition to have. */
  after: number;
  /** The partition's records so far, with these. */
  total: number;
  /** Absent in an empty pack, whose only use is to show a gap before it. */
  topic?: string;
  /** Records too large for a message are in the state store, in this many pieces. */
  pieces?: number;
}

export function partitionOf(messageGroup: string): number {
  return hashOfGroup(messageGroup) % partitionCount;
}

/** The records of a pack that has yet to be sent. */
export class PackBuilder {
  readonly records = new Records();

  constructor(readonly topic: string) {}

  /** @returns false if the message has to go into the next load */
  add(from: Records, ordinal: number): boolean {
    const { records } = this;
    if (records.length > 0 && records.byteLength + from.sizeOf(ordinal) > usualLoadBytes) return false;
    // Where there are many, growing step by step would copy them again and again.
    if (records.length === 0)
      records.bytes.reserve(Math.min((4 * from.byteLength) / partitionCount, usualLoadBytes) | 0);
    records.addFrom(from, ordinal);
    return true;
  }
}

export function encodePack(header: PackHeader, records: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.from(`${JSON.stringify({ rowtide: format, ...header })}\n`), records]);
}

/** @returns undefined for a message of someone else's */
export function decodePack(body: Buffer): { header: PackHeader; records: Buffer } | undefined {
  const end = body.indexOf(lineFeed);
  const line = body.toString('utf8', 0, Math.max(end, 0));
  if (!line.startsWith('{"rowtide":')) return undefined;
  const header = JSON.parse(line) as PackHeader & { rowtide: number };
  if (header.rowtide !== format) throw unreadableFormat('A message in RocketMQ', header.rowtide, format);
  return { header, records: body.subarray(end + 1) };
}
