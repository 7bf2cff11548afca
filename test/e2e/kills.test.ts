import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { sharedSink, sharedSource } from '../servers/index.js';
import { createDatabase } from '../helpers/database.js';
import { LedgerWatcher } from '../helpers/ledger-watcher.js';
import { Ledger, seed, seededRandom } from '../helpers/ledger.js';
import { differences } from '../helpers/oracle.js';
import { eventually, writePipeline, type RowtideProcess } from '../helpers/rowtide.js';
import { ask } from '../helpers/search.js';

const database = 'kills';
const index = 'kills';
const rows = 20_000;
const killsInLoad = 3;
const killsInStream = 3;

test(`SIGKILL in the load and in the stream loses nothing, and no document goes back (SEED=${seed})`, async () => {
  const [source, sink] = [sharedSource(), sharedSink()];
  const connection = await createDatabase(source, database);
  const ledger = await Ledger.create(connection, rows);
  const withChunksOf = (chunkRows: number) => ({
    source: { url: source.url(database), chunkRows },
    sink: { url: sink.url },
    indexes: { [index]: { table: 'ledger' } },
  });
  const pipeline = writePipeline(withChunksOf(5));
  const watcher = new LedgerWatcher(ledger, sink, index);
  onTestFinished(() => watcher.stop());
  ledger.startWriting();

  const random = seededRandom(seed + 1);
  async function killSoon(rowtide: RowtideProcess) {
    await sleep(random(300));
    expect(await rowtide.kill(), 'it was still running').toMatchObject({ signal: 'SIGKILL' });
  }

  // Only the load can write a document of revision 0.
  async function loadedDocuments() {
    await ask(sink, 'POST', `/${index}/_refresh`);
    return (await ask<{ count: number }>(sink, 'GET', `/${index}/_count?q=revision:0`)).count;
  }

  let loaded = 0;
  for (let kill = 0; kill < killsInLoad; kill++) {
    const rowtide = pipeline.run();
    await rowtide.waitForLog('Loading', { index });
    await eventually(async () => expect(await loadedDocuments()).toBeGreaterThan(loaded), { intervalMs: 50 });
    await killSoon(rowtide);
    expect(rowtide.logged('Loaded'), 'the kill came before the end of the load').toEqual([]);
    loaded = await loadedDocuments();
  }
  expect(loaded, 'much was left to load after the last kill').toBeLessThan(rows / 2);

  pipeline.rewrite(withChunksOf(500));
  await pipeline.sync();

  for (let kill = 0; kill < killsInStream; kill++) {
    // One kill while it works off the backlog of its downtime, and one while it follows live.
    const catchingUp = pipeline.run();
    await catchingUp.waitForLog('Following the binlog');
    await killSoon(catchingUp);

    const following = pipeline.run();
    await following.waitForLog('Following the binlog');
    const { revision } = ledger;
    await eventually(() => expect(watcher.newestRevision).toBeGreaterThan(revision), { intervalMs: 20 });
    await killSoon(following);
    // Loading the table again would repair a lost change, and hide it from this test.
    expect([...catchingUp.logged('Loading'), ...following.logged('Loading')]).toEqual([]);
  }

  await ledger.stopWriting();
  await pipeline.sync();
  await watcher.stop();

  expect(await differences({ connection, database, table: 'ledger', sinkUrl: sink.url, index })).toEqual([]);
  expect(watcher.violations.slice(0, 10)).toEqual([]);
  expect(watcher.advances).toBeGreaterThan(ledger.hotKeys.length);
  expect(Math.min(...Object.values(ledger.committed)), 'every kind of write was made').toBeGreaterThan(0);
});
