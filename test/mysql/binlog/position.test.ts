import { expect, test } from 'vitest';
import { parseGtidSet } from '../../../src/mysql/binlog/gtid-set.js';
import { PositionTracker } from '../../../src/mysql/binlog/position.js';
import { compareCoordinates } from '../../../src/model/coordinates.js';

const uuid = '3e11fa47-71ca-11e1-9e33-c80aa9429562';
const header = { timestamp: 1, serverId: 1, endOffset: 0, size: 100, artificial: false };

test('a MySQL set closes its gaps, and keeps tags apart', () => {
  const set = parseGtidSet('mysql', `${uuid.toUpperCase()}:1-3:5:batch:7,\n${uuid}:9`);
  set.add(uuid, 4n);
  set.add(`${uuid}:batch`, 8n);
  expect(String(set)).toBe(`${uuid}:1-5:9,${uuid}:batch:7-8`);
  expect(set.isWithin(`${uuid}:1-9:batch:1-8`)).toBe(true);
  expect(set.isWithin(`${uuid}:1-4:6-9:batch:1-8`)).toBe(false);
  expect(set.isWithin(`${uuid}:1-9`)).toBe(false);
});

test('a MariaDB set keeps the last of each domain, with the server that wrote it', () => {
  const set = parseGtidSet('mariadb', '0-1-10,7-1-3');
  set.add('0-99', 11n);
  expect(String(set)).toBe('0-99-11,7-1-3');
  expect(set.isWithin('0-1-10,0-99-12,7-1-3')).toBe(true);
  expect(set.isWithin('0-1-500,7-1-3')).toBe(false);
});

test('file numbers outgrow their six digits', () => {
  expect(compareCoordinates({ file: 'b.1000000', offset: 4 }, { file: 'b.999999', offset: 900 })).toBeGreaterThan(0);
});

test('an offset goes on past 4 GiB, also over events that have none', () => {
  const coordinates = { file: 'b.000001', offset: 2 ** 32 - 150 };
  const tracker = new PositionTracker({ flavour: 'mariadb', server: 's', mark: coordinates, gtids: '' }, coordinates);
  tracker.advance({
    header: { ...header, endOffset: 2 ** 32 - 50 },
    type: 'mariadb-gtid',
    domain: 0,
    sequence: 5n,
    standalone: false,
  });
  tracker.advance({ header, type: 'ignored' });
  expect(tracker.position.mark).toEqual(coordinates);
  tracker.advance({ header: { ...header, endOffset: 180 }, type: 'xid' });
  expect(tracker.commit()).toEqual({ file: 'b.000001', offset: 2 ** 32 + 180, gtid: '0-1-5' });
});

test('a stream that starts by GTID saves no offset until it is past what the server skips', () => {
  const tracker = new PositionTracker(
    { flavour: 'mysql', server: 's', gtids: `${uuid}:1-9` },
    { file: 'b.000002', offset: 5000 },
  );
  tracker.advance({ header, type: 'rotate', file: 'b.000002', offset: 4 });
  tracker.advance({ header, type: 'heartbeat', file: 'b.000002', offset: 3000 });
  expect(tracker.position.mark).toBeUndefined();
  tracker.advance({ header, type: 'heartbeat', file: 'b.000002', offset: 5000 });
  expect(tracker.position.mark).toEqual({ file: 'b.000002', offset: 5000 });
});
