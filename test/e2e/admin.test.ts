import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { addressOf } from '../../src/admin/address.js';
import { loadConfig } from '../../src/config/config.js';
import type { KeyHistory, SearchResult } from '../../src/operations/inspection.js';
import { sharedSink } from '../servers/index.js';
import { AdminClient, createNotes, stallableLink, startWithAdmin } from '../helpers/admin.js';
import { eventually, writePipeline } from '../helpers/rowtide.js';
import { ask } from '../helpers/search.js';

/** Holds a loopback port until the test ends. If something else has it already, it is just as taken. */
async function takePort(port: number) {
  const server = createServer((socket) => socket.destroy());
  // Another test file may hold it for a moment, and would free it too soon. Whoever holds it for longer will do.
  await eventually(() => once(server.listen(port, '127.0.0.1'), 'listening'), { intervalMs: 20 }).catch(
    () => undefined,
  );
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo | null)?.port ?? port;
}

describe('lag', () => {
  test('is zero on an idle source, grows on a stalled link before any time-out, and falls again', async () => {
    const { file, connection } = await createNotes('admin_stall');
    const link = await stallableLink(file.source.url);
    const { admin } = await startWithAdmin({ ...file, source: { url: link.url, timeoutSeconds: 600 } });

    // By now, the age of the last commit would show as lag.
    await sleep(2_500);
    await eventually(async () => expect((await admin.metrics()).rowtide_lag_seconds).toBe(0));

    link.stall();
    await connection.query("INSERT INTO notes VALUES ('c', 'spring tide', 3)");
    expect((await admin.post('/api/wait', { timeoutMs: 2_100 })).status).toBe(504);
    await eventually(async () => expect((await admin.metrics()).rowtide_lag_seconds).toBeGreaterThan(2));
    expect((await admin.status()).waitingFor).toEqual([]);

    link.resume();
    expect(await admin.post('/api/wait')).toMatchObject({ status: 200, text: '{"deadLetters":0}' });
    expect(await ask(sharedSink(), 'GET', '/admin_stall/_count')).toMatchObject({ count: 3 });
    await eventually(async () => expect((await admin.status()).lagSeconds).toBe(0));
  });

  test('counts a change that the sink has not taken, whatever the source has on its clock', async () => {
    const [realNow, hourMs] = [Date.now, 3_600_000];
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => realNow() + hourMs);
    onTestFinished(() => clock.mockRestore());
    const { file, connection } = await createNotes('admin_sink');
    const link = await stallableLink(file.sink.url);
    const { admin } = await startWithAdmin({ ...file, sink: { url: link.url } });
    const latest = async () =>
      (await admin.get<KeyHistory>('/api/history', { index: 'admin_sink', id: 'b' })).changes[0];

    link.stall();
    await connection.query("UPDATE notes SET amount = 3 WHERE id = 'b'");
    await eventually(async () => expect(await latest()).toMatchObject({ op: 'update', delivery: 'in-flight' }));
    const { lagSeconds, indexes } = await admin.status();
    expect(lagSeconds).toBeGreaterThan(0);
    expect(lagSeconds).toBeLessThan(hourMs / 1000);
    expect(indexes).toMatchObject([{ backlog: 1, lagSeconds }]);

    link.resume();
    await admin.post('/api/wait');
    expect(await latest()).toMatchObject({
      delivery: 'delivered',
      fields: [{ name: 'amount', before: '2', after: '3' }],
    });
  });
});

describe('the listener', () => {
  test('is up while the source is away, on another port if the default is taken, and lets the command stop', async () => {
    await takePort(9464);
    const { file } = await createNotes('admin_waiting');
    const link = await stallableLink(file.source.url);
    link.stall();
    const rowtide = writePipeline({ ...file, source: { url: link.url } }).run();
    const admin = new AdminClient((await rowtide.waitForLog('Serving the dashboard')).url as string);
    expect(rowtide.logged(/default admin port is taken/)).toHaveLength(1);
    expect(new URL(admin.url).hostname).toBe('127.0.0.1');
    expect(new URL(admin.url).port).not.toBe('9464');

    expect((await admin.send('/healthz')).status).toBe(200);
    expect(await admin.send('/readyz')).toMatchObject({ status: 503, text: expect.stringContaining('starting') });
    expect(await admin.status()).toMatchObject({ state: 'starting', lagSeconds: null });
    expect(await admin.metrics()).toMatchObject({ rowtide_ready: 0 });
    expect((await admin.send('/api/search?index=admin_waiting')).status).toBe(503);

    link.resume();
    await eventually(async () => expect((await admin.send('/readyz')).status).toBe(200));
    expect(await rowtide.stop()).toMatchObject({ code: 0 });
  });

  test('is absent from --until-synced, so that a job takes no port', async () => {
    const { file } = await createNotes('admin_job');
    expect((await writePipeline(file).sync()).stderr).not.toMatch(/dashboard|admin port/);
  });

  test('stops a start if the port that the file names is taken', async () => {
    const { file } = await createNotes('admin_taken');
    const rowtide = writePipeline({ ...file, admin: { listen: `127.0.0.1:${await takePort(0)}` } }).run();
    expect(await rowtide.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('EADDRINUSE') });
  });

  test('closes with the pipeline, and answers a wait that was open', async () => {
    const { file } = await createNotes('admin_close');
    const link = await stallableLink(file.source.url);
    const { admin, pipeline, logs } = await startWithAdmin({ ...file, source: { url: link.url } });
    link.stall();
    const waiting = admin.post('/api/wait');
    await admin.post('/api/wait', { timeoutMs: 200 });
    await pipeline.stop();
    expect((await waiting).status).toBe(503);
    await expect(admin.send('/healthz')).rejects.toThrow('ECONNREFUSED');
    expect(logs.filter(({ msg }) => /admin server/.test(msg))).toEqual([]);
  });

  test('goes beyond loopback only with a token', async () => {
    const address = async (admin: object | undefined, byDefault = true) => {
      const servers = { source: { url: 'mysql://sync@localhost/shop' }, sink: { url: 'http://localhost:9200' } };
      return addressOf(await loadConfig({ ...servers, admin, indexes: { notes: { table: 'notes' } } }), { byDefault });
    };
    expect(await address(undefined)).toMatchObject({ host: '127.0.0.1', port: 9464 });
    expect(await address(undefined, false)).toBeUndefined();
    expect(await address({ listen: 'off' })).toBeUndefined();
    expect(await address({ listen: 8080 }, false)).toMatchObject({ host: '127.0.0.1', port: 8080 });
    expect(await address({ listen: '[::1]:8080' })).toMatchObject({ host: '::1' });
    for (const listen of ['0.0.0.0:80', '[::]:80', '192.0.2.1:80', '127.0.0.1.example:80', '0:80']) {
      await expect(address({ listen })).rejects.toThrow('there is no admin.token');
      await expect(address({ listen, token: '' })).rejects.toThrow('there is no admin.token');
      expect(await address({ listen, token: 'secret' })).toMatchObject({ port: 80, token: 'secret' });
    }
    for (const listen of ['localhost', ':80', '::1:80', 'localhost:65536', 'http://localhost:80']) {
      await expect(address({ listen })).rejects.toThrow('is not an address');
    }
    await expect(address({ token: 'two words' })).rejects.toThrow('cannot be sent in a header');
  });
});

describe('a request', () => {
  const privateRoutes = ['/healthz', '/readyz', '/metrics', '/api/status', '/api/dead-letters'];

  test('is refused under a rebound name, from another site, or if it is too large or malformed', async () => {
    const { admin } = await startWithAdmin((await createNotes('admin_guards')).file);
    const { port, origin } = new URL(admin.url);
    const statusOf = async (path: string, headers = {}) => (await admin.send(path, { headers })).status;

    for (const path of ['/', ...privateRoutes]) {
      for (const host of ['localhost', '127.0.0.1', '[::1]'])
        expect(await statusOf(path, { host: `${host}:${port}` })).toBe(200);
      for (const host of ['rebound.example', 'localhost.example', '127.0.0.1.example']) {
        expect(await statusOf(path, { host: `${host}:${port}` })).toBe(403);
      }
    }
    const foreigners = [
      { origin: 'http://other.example' },
      { origin: 'null' },
      { origin: 'http://127.0.0.1:1' },
      { 'sec-fetch-site': 'cross-site' },
      { 'sec-fetch-site': 'same-site' },
    ];
    for (const headers of foreigners) {
      expect(await statusOf('/api/status', headers)).toBe(403);
      expect((await admin.post('/api/wait', {}, headers)).status).toBe(403);
      const preflight = await admin.send('/api/wait', { method: 'OPTIONS', headers });
      expect(preflight.headers).not.toHaveProperty('access-control-allow-origin');
    }
    expect((await admin.post('/api/wait', {}, { origin })).status).toBe(200);
    expect((await admin.post('/api/wait', {}, { 'content-type': 'text/plain' })).status).toBe(415);

    const large = { index: 'x'.repeat(20_000) };
    expect((await admin.post('/api/dead-letters/retry', large)).status).toBe(413);
    expect((await admin.post('/api/dead-letters/retry', large, { 'transfer-encoding': 'chunked' })).status).toBe(413);
    expect(await statusOf('/healthz', { 'x-padding': large.index })).toBe(431);
    expect(await statusOf(`/api/search?index=admin_guards&q=${'x'.repeat(201)}`)).toBe(400);

    for (const body of [[], null, { timeoutMs: -1 }, { timeoutMs: '5' }, { timeout: 5 }]) {
      expect((await admin.post('/api/wait', body)).status).toBe(400);
    }
    const headers = { 'content-type': 'application/json' };
    expect((await admin.send('/api/wait', { method: 'POST', headers, body: '{' })).status).toBe(400);
    expect((await admin.send('/api/wait', { method: 'POST', headers })).status).toBe(200);
    expect(await statusOf('/api/search?index=_all')).toBe(400);
    expect(await statusOf('/assets/..%2Fserver.js')).toBe(404);
  });

  test('needs the token where there is one, under any name, and nothing gives a secret away', async () => {
    const { file } = await createNotes('admin_token');
    const token = 'tide-table-0123456789';
    const { admin, logs } = await startWithAdmin(file, token);
    for (const stranger of [undefined, 'wrong', token.slice(0, -1), `${token}0`].map(
      (each) => new AdminClient(admin.url, each),
    )) {
      for (const path of ['/', ...privateRoutes, `/api/status?token=${token}`, '/api/search?index=admin_token']) {
        const answer = await stranger.send(path);
        expect(answer).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Bearer realm="rowtide"' } });
        expect(answer.text).not.toContain('admin_token');
      }
      expect((await stranger.post('/api/wait')).status).toBe(401);
    }

    const answers = await Promise.all(
      ['/', ...privateRoutes].map((path) => admin.send(path, { headers: { host: 'sync.example' } })),
    );
    expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
    expect((await admin.post('/api/wait')).status).toBe(200);
    for (const secret of [token, new URL(file.source.url).password])
      expect(JSON.stringify([answers, logs])).not.toContain(secret);
  });
});

test('a search takes any text as words, and keeps every digit', async () => {
  const { file, connection } = await createNotes('admin_search');
  const columns = Array.from({ length: 150 }, (_, at) => `ADD extra${at} TEXT`);
  await connection.query(`ALTER TABLE notes ${columns.join(', ')}`);
  const { admin } = await startWithAdmin(file);
  const search = (q: string) => admin.get<SearchResult>('/api/search', { index: 'admin_search', q });
  const ids = async (q: string) => (await search(q)).hits.map(({ id }) => id).sort();

  expect(await ids('')).toEqual(['a', 'b']);
  expect(await ids('TIDE')).toEqual(['a', 'b']);
  expect(await ids('tide "low')).toEqual(['b']);
  expect(await ids('b')).toEqual(['b']);
  expect(await ids('9007199254740992')).toEqual([]);
  expect((await search('9007199254740993')).hits[0]?.fields).toContainEqual({
    name: 'amount',
    value: '9007199254740993',
  });
  const syntax = ['*', 'ti*', '/t.*/', 'tyde~2', 'body:(', '\\', '1e999999999', '9'.repeat(20), '\0', '"}}'];
  const long = ['x-'.repeat(100), String.fromCharCode(...Array.from({ length: 200 }, (_, at) => 0x4e00 + at))];
  for (const q of [...syntax, ...long]) expect(await ids(q)).toEqual([]);
});

test("a key's history is its own, the newest first, and bounded", async () => {
  const { file, connection } = await createNotes('admin_history', { id: ['id', 'amount'], routing: 'amount' });
  const { admin } = await startWithAdmin(file);
  const history = (id: string) => admin.get<KeyHistory>('/api/history', { index: 'admin_history', id, routing: '7' });
  await connection.query(`
    INSERT INTO notes VALUES ('x:y', 'first', 7), ('busy', '0', 7);
    UPDATE notes SET body = 'second' WHERE id = 'x:y';
    DELETE FROM notes WHERE id = 'x:y';
    ${"UPDATE notes SET body = body + 1 WHERE id = 'busy';".repeat(30)}`);
  await admin.post('/api/wait');

  expect(await history('x\\:y:7')).toMatchObject({
    isComplete: true,
    changes: [
      { op: 'delete', delivery: 'delivered' },
      { op: 'update', fields: [{ name: 'body', before: '"first"', after: '"second"' }] },
      { op: 'insert' },
    ],
  });
  const { changes, isComplete } = await history('busy:7');
  expect([changes.length, changes[0]?.fields?.[0]?.after, isComplete]).toEqual([20, '"30"', false]);
  expect(await history('absent:7')).toEqual({ changes: [], isComplete: true });
  expect((await admin.status()).indexes[0]?.hotKeys[0]).toMatchObject({ id: 'busy:7', routing: '7', messages: 31 });
});

test('the metrics have the result of the scheduled verification, and are those of the alert rules and the docs', async () => {
  const { file } = await createNotes('admin_metrics');
  const { admin } = await startWithAdmin({ ...file, verify: { everySeconds: 1, maxCpuPercent: 100, repair: false } });
  const differences = (kind: string) => `rowtide_verify_differences{index="admin_metrics",kind="${kind}"}`;
  const provenAt = 'rowtide_proven_equal_timestamp_seconds{index="admin_metrics"}';
  await eventually(async () => expect((await admin.metrics())[provenAt]).toBeGreaterThan(0));
  const whileEqual = await admin.metrics();
  await ask(sharedSink(), 'PUT', '/admin_metrics/_doc/stray?refresh=true', { body: 'from no row' });
  await eventually(async () => expect((await admin.metrics())[differences('extra')]).toBe(1));

  const metrics = await admin.metrics();
  expect(metrics).toMatchObject({
    [differences('missing')]: 0,
    [differences('stale')]: 0,
    'rowtide_verify_rows{index="admin_metrics"}': 2,
    'rowtide_changes_total{index="admin_metrics"}': 2,
    'rowtide_index_state{index="admin_metrics",state="following"}': 1,
    rowtide_ready: 1,
  });
  // row-changes.test.ts sees this one, which takes a consumer group of another program.
  const ofGroups = 'rowtide_lagging_group_budget_ratio';
  const served = new Set([
    ...Object.keys({ ...whileEqual, ...metrics }).map((sample) => sample.replace(/\{.*/, '')),
    ofGroups,
  ]);
  const namesIn = async (path: string) =>
    new Set((await readFile(new URL(`../../${path}`, import.meta.url), 'utf8')).match(/\browtide_\w+/g));
  const ofLoads = ['load_rows', 'load_estimated_rows', 'load_swept_documents', 'reindex_rows', 'reindex_held'].map(
    (name) => `rowtide_${name}`,
  );
  expect([...served, ...ofLoads]).toEqual(expect.arrayContaining([...(await namesIn('deploy/alerts.yml'))]));
  expect(await namesIn('docs/monitoring.md')).toEqual(new Set([...served, ...ofLoads]));
});
