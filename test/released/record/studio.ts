import assert from 'node:assert';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { startSink, startSource } from '../../../scripts/servers/index.js';
import { Scratch } from '../../../scripts/servers/scratch.js';
import { eventually } from '../../helpers/eventually.js';
import { RowtideProcess } from '../../helpers/rowtide-process.js';
import { ask, send } from '../../helpers/search.js';
import { SinkProxy } from '../../helpers/sink-proxy.js';
import { recordedServerId, Sessions, type PipelineFixture, type StoredIndex } from '../fixture.js';

/** Servers of its own, and a release's command on a pipeline file for them. */
export async function openStudio(
  checkout: string,
  database: string,
  { file, modules }: Pick<PipelineFixture, 'file' | 'modules'>,
) {
  const [source, sink] = await Promise.all([startSource(undefined, { serverId: recordedServerId }), startSink()]);
  const scratch = new Scratch('record');
  const sessions = new Sessions(source);
  const proxy = await SinkProxy.start(sink.url);
  const writeFile = (url: string) => {
    const whole = { ...file, source: { ...file.source, url }, sink: { url: proxy.url } };
    writeFileSync(join(scratch.dir, 'pipeline.yml'), stringify(whole));
  };
  writeFile(source.url(database));
  for (const [name, text] of Object.entries(modules)) writeFileSync(join(scratch.dir, name), text);
  await sessions.run(`CREATE DATABASE ${database} CHARACTER SET utf8mb4; USE ${database}`);

  const command = [process.execPath, join(checkout, 'dist/cli/main.js')];
  const start = (words: string, ...rest: string[]) =>
    new RowtideProcess(scratch, [...words.split(' '), 'pipeline.yml', ...rest], { command });
  const status = async () => JSON.parse((await start('status', '--json').exited).stdout);
  /** Waits until the status of an index, or of the pipeline, is as `isSo` wants. */
  const until = (name: string | undefined, isSo: (status: Record<string, never>) => unknown) =>
    eventually(async () => {
      const whole = await status();
      const part = name ? whole.indexes.findLast((index: { name: string }) => index.name === name) : whole;
      if (!isSo(part)) throw new Error(`${isSo} does not hold for ${JSON.stringify(part)}`);
    });

  return {
    dir: scratch.dir,
    sink,
    sessions,
    start,
    status,
    until,
    /** Has a run end with an error. @returns what `status` then says of that */
    async failOnce(): Promise<object> {
      writeFile(source.url(database).replace('@', '-wrong@'));
      assert.equal((await start('run').exited).code, 1);
      writeFile(source.url(database));
      const { lastError } = await status();
      assert(lastError?.atMs, 'The release has kept no error.');
      return lastError;
    },
    /** Has a gateway give up on the write of a new row of the table `note`, and then deletes that row. */
    async loseWrite(index: string): Promise<PipelineFixture['lateWrite']> {
      const path = `/${index}/_doc/9`;
      // Any index's bulk takes the next fault.
      proxy.faults.push(...Array<'held'>(1_000).fill('held'));
      await sessions.run("INSERT INTO note VALUES (9, 'ghost', 9)");
      await until(index, ({ backlog }) => backlog === 1);
      await sleep(3_000);
      proxy.faults.length = 0;
      const { _id, _version, _source } = await eventually(() =>
        ask<StoredIndex['documents'][number]>(sink, 'GET', path),
      );
      await sessions.run('DELETE FROM note WHERE id = 9');
      await eventually(async () => assert.equal((await send(sink, 'GET', path)).status, 404));
      await until(index, ({ backlog }) => backlog === 0);
      return { index, document: { _id, _version, _source } };
    },
    async close() {
      proxy.close();
      await sessions.close();
      await Promise.all([scratch.remove(), source.destroy(), sink.destroy()]);
    },
  };
}

/** @param wanted what the fixture is meant to hold, each with a pattern that one of the texts has to match */
export function assertHolds(texts: string[], wanted: Record<string, RegExp>) {
  const lacking = Object.keys(wanted).filter((name) => !texts.some((text) => wanted[name]!.test(text)));
  assert.deepEqual(
    lacking,
    [],
    `The fixture lacks ${lacking.join(', ')}. It has:\n${texts.map((text) => text.slice(0, 200)).join('\n')}`,
  );
}

/** The state entries of a store, as lines of key and value, read by the release from a copy. */
export async function entriesOf(checkout: string, dir: string): Promise<string[]> {
  const { Store } = await import(join(checkout, 'dist/broker/storage/store.js'));
  const { stateEntries } = await import(join(checkout, 'dist/broker/storage/state-entries.js'));
  const copy = new Scratch('record');
  copyFileSync(join(dir, 'store.mdb'), join(copy.dir, 'store.mdb'));
  const store = new Store(copy.dir);
  const entries = [...stateEntries(store, '')].map((entry) => entry.join(' '));
  await store.close();
  await copy.remove();
  return entries;
}
