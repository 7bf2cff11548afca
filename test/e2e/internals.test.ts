// What Rowtide takes from mysql2 and zongji beyond their public interfaces. After an upgrade, these say what has moved.
import { readFileSync } from 'node:fs';
import { once } from 'node:events';
import mysql from 'mysql2';
import { describe, expect, onTestFinished, test } from 'vitest';
import { syncAccount } from '../../scripts/servers/source-handle.js';
import { connectTo, queryRaw, socketOf } from '../../src/mysql/connection/mysql2-internals.js';
import { binlogEnd } from '../../src/mysql/connection/server.js';
import { openSession } from '../../src/mysql/connection/session.js';
import { BinlogDump } from '../../src/mysql/connection/zongji-internals.js';
import { sharedSource } from '../servers/index.js';

const { host, port } = sharedSource();
const options = { host, port, user: syncAccount.user, password: syncAccount.password };
const manifest = (path: string) =>
  JSON.parse(readFileSync(new URL(`../../${path}/package.json`, import.meta.url), 'utf8'));

test.each(['mysql2', '@vlasky/zongji'])('package.json names the exact version of %s that is tested', (name) => {
  expect(manifest('.').dependencies[name]).toBe(manifest(`node_modules/${name}`).version);
});

describe('mysql2', () => {
  function connect() {
    const socket = connectTo(options);
    const connection = mysql.createConnection({ ...options, stream: socket });
    onTestFinished(() => connection.end());
    return { socket, connection };
  }

  test('keeps its socket in Connection.stream', () => {
    const { socket, connection } = connect();
    expect(socketOf(connection)).toBe(socket);
  });

  test('notes what the server offers in Connection.serverCapabilityFlags', async () => {
    const { connection } = connect();
    await once(connection, 'connect');
    expect(connection).toHaveProperty(
      'serverCapabilityFlags',
      expect.toSatisfy((flags) => flags > 0),
    );
  });

  test('hands each row to Query.row, as a packet whose bytes stay', async () => {
    const rows: Buffer[] = [];
    const sql = "SELECT 'ab' AS __proto__ UNION ALL SELECT 'c'";
    await once(
      queryRaw(connect().connection, sql, ({ buffer, offset, end }) => rows.push(buffer.subarray(offset, end))),
      'end',
    );
    expect(rows.map(String)).toEqual(['\x02ab', '\x01c']);
  });
});

describe('zongji', () => {
  test('has connection and ctrlConnection, and hands each event to BinlogClass.prototype.binlogData', async () => {
    const session = await openSession(options);
    const start = await binlogEnd(session).finally(() => session.close());
    let dump: BinlogDump;
    const first = await new Promise<Buffer>((onEvent, onError) => {
      dump = new BinlogDump(options, 987_654_321, start, { onReady: () => {}, onEnd: onError, onEvent, onError });
      onTestFinished(() => dump.close());
    });
    const rotateEvent = 4;
    expect([first[4], first.includes(start.file)]).toEqual([rotateEvent, true]);
    expect(dump!.socket?.remotePort).toBe(port);
  });
});
