/**
 * The layout of the store. A key is one byte for its kind, then numbers of six bytes each, high byte first, so that
 * keys sort as their numbers do. Ids are never used twice. Changing what a key means is a new `folderFormat`.
 */
import { createHash } from 'node:crypto';

/** From `start` up to, and without, `end`. */
export interface KeyRange {
  start: Buffer;
  end: Buffer;
}

const numberBytes = 6;
const Kind = { catalog: 1, topic: 2, consumerGroup: 3, state: 4, progress: 5, topicData: 6 } as const;
const TopicData = { bounds: 1, redelivered: 2, keyIndex: 3, bodyPiece: 4, block: 5 } as const;
const Progress = { frontier: 1, page: 2, failure: 3, outcome: 4, remarks: 5 } as const;

function key(kind: number, ...numbers: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(1 + numberBytes * numbers.length);
  bytes[0] = kind;
  numbers.forEach((number, index) => bytes.writeUIntBE(number, 1 + numberBytes * index, numberBytes));
  return bytes;
}

/** No number gets as far as a high byte of 0xff, and UTF-8 has no such byte. */
function under(prefix: Buffer): KeyRange {
  return { start: prefix, end: Buffer.concat([prefix, Buffer.of(0xff)]) };
}

function hashOf(messageKey: string): number {
  return createHash('sha256').update(messageKey).digest().readUIntBE(0, 5);
}

export const keys = {
  catalog: () => key(Kind.catalog),
  topic: (topicId: number) => key(Kind.topic, topicId),
  consumerGroup: (groupId: number) => key(Kind.consumerGroup, groupId),
  state: (name: string) => Buffer.from(String.fromCharCode(Kind.state) + name),

  bounds: (topicId: number, queue: number) => key(Kind.topicData, topicId, TopicData.bounds, queue),
  redelivered: (topicId: number, queue: number) => key(Kind.topicData, topicId, TopicData.redelivered, queue),
  /** Named by its last offset, so that the first key at or after an offset is the block that holds it. */
  block: (topicId: number, queue: number, lastOffset: number) =>
    key(Kind.topicData, topicId, TopicData.block, queue, lastOffset),
  bodyPiece: (topicId: number, queue: number, offset: number, piece: number) =>
    key(Kind.topicData, topicId, TopicData.bodyPiece, queue, offset, piece),
  keyIndex: (topicId: number, messageKey: string, queue: number, offset: number) =>
    key(Kind.topicData, topicId, TopicData.keyIndex, hashOf(messageKey), queue, offset),

  frontier: (cursorId: number) => key(Kind.progress, cursorId, Progress.frontier),
  page: (cursorId: number, page: number) => key(Kind.progress, cursorId, Progress.page, page),
  failure: (cursorId: number, offset: number) => key(Kind.progress, cursorId, Progress.failure, offset),
  outcome: (cursorId: number, offset: number) => key(Kind.progress, cursorId, Progress.outcome, offset),
  remarks: (cursorId: number, page: number) => key(Kind.progress, cursorId, Progress.remarks, page),
};

export const ranges = {
  topics: () => under(key(Kind.topic)),
  consumerGroups: () => under(key(Kind.consumerGroup)),
  state: (prefix: string) => under(keys.state(prefix)),

  topicData: (topicId: number) => under(key(Kind.topicData, topicId)),
  blocksFrom: (topicId: number, queue: number, offset: number): KeyRange => ({
    start: keys.block(topicId, queue, offset),
    end: keys.block(topicId, queue + 1, 0),
  }),
  keyIndex: (topicId: number, messageKey: string, queue: number) =>
    under(key(Kind.topicData, topicId, TopicData.keyIndex, hashOf(messageKey), queue)),

  progress: (cursorId: number) => under(key(Kind.progress, cursorId)),
  pages: (cursorId: number) => under(key(Kind.progress, cursorId, Progress.page)),
  failures: (cursorId: number) => under(key(Kind.progress, cursorId, Progress.failure)),
  outcomes: (cursorId: number) => under(key(Kind.progress, cursorId, Progress.outcome)),
  remarks: (cursorId: number) => under(key(Kind.progress, cursorId, Progress.remarks)),
};

export function lastNumberOf(storeKey: Buffer): number {
  return storeKey.readUIntBE(storeKey.length - numberBytes, numberBytes);
}

export function stateNameOf(storeKey: Buffer): string {
  return storeKey.toString('utf8', 1);
}
