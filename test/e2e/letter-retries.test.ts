import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../helpers/eventually.js';
import { send } from '../helpers/search.js';
import { openShop } from '../helpers/shop.js';

/** A shop whose transform asks a service about each row, and drops those that are called "erased". */
async function openWithService(rows: number) {
  const service = { status: 200, calls: 0 };
  const server = createServer((_, response) => (service.calls++, response.writeHead(service.status).end()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (server.closeAllConnections(), void server.close()));
  const code = `export default async (document) => {
    const { ok, status } = await fetch('http://127.0.0.1:${(server.address() as AddressInfo).port}/');
    if (!ok) throw new Error('HTTP ' + status);
    return document.name === 'erased' ? null : document;
  };`;
  const shop = await openShop({
    rows,
    index: { transform: './ask.mjs' },
    files: { 'ask.mjs': code },
    pipeline: { verify: false },
  });
  const letters = async () => (await shop.follower.ask('dead-letters.list', {})).deadLetters;
  return { ...shop, service, letters };
}

test('dead letters are written once their cause has passed, and each is logged once', async () => {
  const shop = await openWithService(4);
  shop.service.status = 429;
  expect(await shop.follower.sync()).toEqual({ deadLetters: 4 });
  const [first] = await shop.letters();
  expect(first).toMatchObject({ reason: 'The transform failed: HTTP 429', document: 'null' });
  await eventually(async () => expect((await shop.letters())[0]!.version).toBeGreaterThan(first!.version));
  expect((await shop.letters())[0]).toMatchObject({ failingSince: first!.rejectedAt });

  shop.service.status = 200;
  await eventually(async () => expect(await shop.letters()).toEqual([]));
  await shop.follower.sync();
  expect(await shop.differences()).toEqual([]);
  expect(shop.follower.logged(/dead letter/)).toHaveLength(4);
});

test('an erasure that has failed arrives after a restart', async () => {
  const shop = await openWithService(1);
  await shop.follower.sync();
  shop.service.status = 503;
  await shop.sql("UPDATE item SET name = 'erased'");
  expect(await shop.follower.sync()).toEqual({ deadLetters: 1 });
  await shop.follower.stop();
  shop.service.status = 200;
  await shop.follower.start();
  await eventually(async () => expect((await send(shop.sink, 'GET', `/${shop.name}/_doc/1`)).status).toBe(404));
});

test('letters that are dropped during their retry stay dropped, and are not tried again', async () => {
  const shop = await openWithService(200);
  shop.service.status = 503;
  await shop.follower.sync();
  const { calls } = shop.service;
  await eventually(() => expect(shop.service.calls).toBeGreaterThan(calls), { intervalMs: 2 });
  expect(await shop.follower.ask('dead-letters.drop', {})).toEqual({ dropped: 200 });
  const { calls: atDrop } = shop.service;
  await sleep(3_500);
  expect(await shop.follower.sync()).toEqual({ deadLetters: 0 });
  expect(shop.service.calls).toBe(atDrop);
});
