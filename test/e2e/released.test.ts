import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { Broker, ConsumeResult } from '../../src/broker/index.js';
import { eventually } from '../helpers/eventually.js';
import { writePipeline } from '../helpers/rowtide.js';
import { Fixture, type PipelineFixture } from '../released/fixture.js';
import { restore } from '../released/restore.js';
import { outputsOf } from '../released/surface/outputs.js';
import { sharedSink, sharedSource } from '../servers/index.js';

describe.each(Fixture.all())('after an upgrade from $release', (fixture) => {
  test('the work that its state folder owed is finished, and nothing else is read again', async () => {
    const pinned = fixture.readJson<PipelineFixture>('state-folder.json');
    const { pipeline, connection, renew, differences, documentsOf } = await restore(pinned, 'pin');
    const dir = join(pipeline.dir, '.rowtide/pipeline');
    fixture.restoreFolder('state-folder', dir, renew);
    const command = (words: string, ...rest: string[]) => pipeline.start(...words.split(' '), pipeline.file, ...rest);

    if (pinned.lastError) {
      // Of a kill, only the process and its start are stored.
      const [killed] = /Process \d+, started at \S+Z/.exec(JSON.stringify(pinned.lastError))!;
      expect(JSON.parse((await command('status', '--json').exited).stdout).lastError.problem).toContain(killed);
    }

    const running = pipeline.run();
    await running.waitForLog('Searches now use the new index', { index: 'pin_films', current: 'pin_films-000002' });
    const letters = JSON.parse((await command('dead-letters list', '--json').exited).stdout);
    expect(letters).toMatchObject({ total: 1, deadLetters: [{ index: 'pin_notes', id: '3' }] });
    await connection.query("XA COMMIT 'x'; UPDATE note SET amount = 3 WHERE id = 3");
    await command('wait').succeeded();

    // A late write has landed, and the delete of its document is repeated every two seconds.
    await eventually(async () => expect(await differences('pin_notes')).toEqual([]));
    expect(running.logged('The audit has repaired a document')).toEqual([]);
    for (const index of Object.keys(pinned.file.indexes).filter((name) => !/products|shaped/.test(name))) {
      expect(await differences(index)).toEqual([]);
    }
    expect(Object.fromEntries((await documentsOf('pin_products')).map(({ _id, _source }) => [_id, _source]))).toEqual({
      1: { id: 1, brand_id: 1, brand: { name: 'hidden' } },
      2: { id: 2, brand_id: 1, brand: { name: 'hidden' } },
      3: { id: 3, brand_id: 2, brand: { name: 'Gull' } },
    });
    const untouched = pinned.indexes['pin_shaped-000001']!.documents.map(({ _id, _version }) => ({ _id, _version }));
    expect(await documentsOf('pin_shaped')).toMatchObject(untouched);
    const startedAnew = running.logged('Loading').filter(({ resumedAfterRows }) => resumedAfterRows === undefined);
    // These two tables had DDL while the XA transaction was prepared, so its commit costs them a resync.
    // Without a key record, a cascade has the items compared with their table, and none is written again.
    const expected = ['pin_altered', 'pin_tags', ...(pinned.hasKeyRecords ? [] : ['pin_items'])];
    expect(startedAnew.filter(({ index }) => !expected.includes(index as string))).toEqual([]);
    const { _version } = pinned.indexes['pin_items-000001']!.documents.find(({ _id }) => _id === '3')!;
    expect(await documentsOf('pin_items')).toContainEqual(expect.objectContaining({ _id: '3', _version }));
    expect(running.logged('Loading', { index: 'pin_tags', resumedAfterRows: 20 })).not.toEqual([]);

    await running.stop();
    const broker = await Broker.open({ dir, role: 'command' });
    const changes: unknown[] = [];
    await broker.pushConsumer({
      consumerGroup: 'reader',
      subscriptions: { 'rows|pin_notes': '*' },
      listener: ({ messageGroup, body }) => {
        if (messageGroup === 'pin.note["1"]') changes.push(JSON.parse(body.toString()));
        return ConsumeResult.SUCCESS;
      },
    });
    await broker.settled('reader').finally(() => broker.close());
    expect(changes).toMatchObject([
      { format: 1, op: 'read', database: 'pin', table: 'note', key: ['1'], before: null, after: { body: 'ebb' } },
      { format: 1, op: 'update', before: { body: 'ebb' }, after: { id: 1, body: 'neap', amount: 1 } },
    ]);
  });
});

test.each(Fixture.having('failed-run.json'))(
  'the error that ended a run of $release is still told',
  async (fixture) => {
    const { file, lastError } = fixture.readJson<{ file: string; lastError: object }>('failed-run.json');
    const pipeline = writePipeline({
      source: { url: sharedSource().url('failed') },
      sink: { url: sharedSink().url },
      indexes: { failed_run: { table: 't' } },
    });
    const dir = join(pipeline.dir, '.rowtide/pipeline');
    await (await Broker.open({ dir })).close();
    writeFileSync(join(dir, 'last-run.json'), file);
    const { stdout } = await pipeline.start('status', pipeline.file, '--json').exited;
    expect(JSON.parse(stdout).lastError).toEqual(lastError);
  },
);

test('commands, routes, metrics and logs still give all that each release gave', async () => {
  const current = await outputsOf(fileURLToPath(new URL('../..', import.meta.url)), sharedSource(), sharedSink());
  const released = Fixture.having('outputs.txt').flatMap((fixture) => fixture.readLines('outputs.txt'));
  expect(released.filter((line) => !current.includes(line))).toEqual([]);
});
