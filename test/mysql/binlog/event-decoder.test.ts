import { deflateSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { binaryJsonText } from '../../../src/mysql/binlog/binary-json.js';
import { ByteReader } from '../../../src/mysql/binlog/byte-reader.js';
import { EventDecoder } from '../../../src/mysql/binlog/event-decoder.js';
import type { BinlogEvent, PayloadEvent, TableMapEvent } from '../../../src/mysql/binlog/events.js';
import { inflateEventPart } from '../../../src/mysql/binlog/inflate.js';
import { decodeEvents, decodeRows, seal } from './binlog-samples.js';

type Part = number | string | Buffer;

const bytesOf = (...parts: Part[]): Buffer =>
  Buffer.concat(parts.map((part) => (typeof part === 'number' ? Buffer.of(part) : Buffer.from(part))));

function uint(value: number, length: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes.subarray(0, length);
}

function header(code: number, size: number, flags = 0): Buffer {
  return bytesOf(uint(1700000000, 4), code, uint(7, 4), uint(size, 4), uint(900, 4), uint(flags, 2));
}

function event(code: number, body: Part[], flags = 0): Buffer {
  return seal(bytesOf(header(code, 0, flags), ...body, uint(0, 4)));
}

const decode = (bytes: Buffer): BinlogEvent => new EventDecoder({ checksum: true }).decode(bytes);
const failure = (kind: string, words: string): unknown =>
  expect.objectContaining({ name: 'BinlogError', kind, message: expect.stringContaining(words) });

/** Of one column, of a type that takes no parameters. */
const tableMap = (id: number, database: string, type: number): Buffer =>
  event(19, [uint(id, 6), uint(1, 2), database.length, database, 0, 1, 't', 0, 1, type, 0, 0]);

describe('the event decoder', () => {
  it('reads a made-up rotation, with or without a checksum', () => {
    const body = [uint(4, 8), 'binlog.000002'];
    const expected = {
      type: 'rotate',
      file: 'binlog.000002',
      offset: 4,
      header: { artificial: true, serverId: 7, endOffset: 900 },
    };
    expect(decode(event(4, body, 0x20))).toMatchObject({
      ...expected,
      header: { ...expected.header, timestamp: 1700000000, size: 44 },
    });
    expect(new EventDecoder({ checksum: false }).decode(bytesOf(header(4, 40, 0x20), ...body))).toMatchObject(expected);
  });

  it('reads both kinds of heartbeat', () => {
    expect(decode(event(27, ['b.1']))).toMatchObject({ type: 'heartbeat', file: 'b.1', offset: 900 });
    const beyond4GiB = event(41, [1, 3, 'b.1', 2, 9, 254, uint(2 ** 33, 8), 0]);
    expect(decode(beyond4GiB)).toMatchObject({ type: 'heartbeat', file: 'b.1', offset: 2 ** 33 });
  });

  it('reads an incident', () => {
    expect(decode(event(26, [uint(1, 2), 4, 'lost']))).toMatchObject({ type: 'incident', message: 'lost' });
  });

  it('skips an unknown event only if it is flagged as ignorable', () => {
    expect(decode(event(99, [], 0x80)).type).toBe('ignored');
    expect(() => decode(event(99, []))).toThrow(failure('unsupported', 'type is 99'));
  });

  it('refuses an event that is cut short', () => {
    const whole = event(16, [uint(1, 8)]);
    for (const length of whole.keys())
      expect(() => decode(whole.subarray(0, length))).toThrow(failure('damaged', 'bytes'));
  });

  it('tells table maps apart by their content, and not by their ids', () => {
    const maps = [tableMap(1, 'a', 3), tableMap(1, 'b', 3), tableMap(1, 'a', 8), tableMap(2, 'a', 3)];
    const [first, otherDatabase, otherType, otherId] = decodeEvents(maps) as TableMapEvent[];
    expect(otherDatabase!.table.database).toBe('b');
    expect(otherType!.shape).not.toBe(first!.shape);
    expect(otherId!.shape).toBe(first!.shape);
    expect(otherId!.tableId).toBe(2);
  });

  it('minds an unknown column type only when rows are decoded', () => {
    const events = decodeEvents([tableMap(1, 'a', 200), event(23, [uint(1, 6), uint(0, 2), 1, 1, 0, 5])]);
    expect(() => decodeRows(events)).toThrow(failure('unsupported', 'type 200'));
  });

  it('refuses rows that have bytes and no columns', () => {
    const events = decodeEvents([tableMap(1, 'a', 1), event(25, [uint(1, 6), uint(0, 2), 1, 0, 5])]);
    expect(() => decodeRows(events)).toThrow(failure('damaged', 'no columns'));
  });
});

describe('a payload', () => {
  const innerBytes = 100_000;
  const block = (type: number, size: number, last = false): Buffer => uint(size * 8 + type * 2 + Number(last), 3);
  /** An ignorable event, as a raw block for its header and a run of zeros for its body. */
  const inner = bytesOf(block(0, 19), header(28, innerBytes), block(1, innerBytes - 19), 0);
  const frame = (count: number, window = 0x58): Buffer =>
    bytesOf(uint(0xfd2fb528, 4), 0, window, ...Array<Buffer>(count).fill(inner), block(0, 0, true));
  const payload = (totalBytes: number, ...data: Buffer[]): Iterable<BinlogEvent> =>
    (decode(event(40, [2, 1, 0, 3, 9, 254, uint(totalBytes, 8), 0, ...data])) as PayloadEvent).events();

  it('gives the events of all its frames', () => {
    const events = [...payload(5 * innerBytes, frame(2), frame(3))];
    expect(events).toMatchObject(Array(5).fill({ type: 'ignored', header: { size: innerBytes } }));
  });

  it('expands no further than it is read', () => {
    const before = process.memoryUsage().arrayBuffers;
    const [first] = payload(50_000 * innerBytes, frame(50_000));
    expect(first).toMatchObject({ header: { size: innerBytes } });
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(50_000_000);
  });

  it.each([
    ['longer than it claims', innerBytes, frame(2)],
    ['shorter than it claims', 3 * innerBytes, frame(2)],
    ['past its end', 2 * innerBytes, frame(2).subarray(0, -3)],
    ['window', 2 ** 40, frame(1, 0xa0)],
  ])('is refused with "%s"', (words, totalBytes, data) => {
    expect(() => [...payload(totalBytes, data)]).toThrow(failure('damaged', words));
  });
});

describe('data that expands', () => {
  it('is inflated no further than it claims', () => {
    const bomb = bytesOf(0x81, 10, deflateSync(Buffer.alloc(1_000_000)));
    expect(() => inflateEventPart(new ByteReader(bomb))).toThrow(failure('damaged', 'zlib'));
  });

  it('is refused where the members of a JSON array share their bytes', () => {
    let array = bytesOf(uint(0, 2), uint(4, 2));
    for (let depth = 0; depth < 80; depth++) {
      array = bytesOf(uint(2, 2), uint(10 + array.length, 2), 2, uint(10, 2), 2, uint(10, 2), array);
    }
    const document = bytesOf(2, array);
    expect(() => binaryJsonText(document, 0, document.length)).toThrow(failure('damaged', 'more than fits'));
  });
});
