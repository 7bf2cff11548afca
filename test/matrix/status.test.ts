import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import type { Status } from '../../src/index.js';
import { sharedSink, sharedSource } from '../servers/index.js';
import { createNotes } from '../helpers/admin.js';
import { startGate } from '../helpers/gate.js';
import { writePipeline, type TestPipeline } from '../helpers/rowtide.js';
import { ask, send } from '../helpers/search.js';

const sink = sharedSink();
const admin = { listen: 'off' };
const command = (pipeline: TestPipeline, words: string, ...rest: string[]) =>
  pipeline.start(...words.split(' '), pipeline.file, ...rest).exited;
const statusOf = async (pipeline: TestPipeline): Promise<Status> =>
  JSON.parse((await command(pipeline, 'status', '--json')).stdout);

async function started(pipeline: TestPipeline) {
  const running = pipeline.run();
  await running.waitForLog('Following the binlog');
  await command(pipeline, 'wait');
  return running;
}

describe('status', () => {
  test('counts documents and not their nested rows, running or stopped, and answers without the sink', async () => {
    const same = { many: 'notes', match: { id: 'id' }, nested: true };
    const { file, connection } = await createNotes('counted', { embed: { same } });
    const pipeline = writePipeline({ ...file, admin });
    const running = await started(pipeline);
    expect((await statusOf(pipeline)).indexes).toMatchObject([{ physical: 'counted-000001', documents: 2 }]);
    await connection.query("INSERT INTO notes (id) VALUES ('c')");
    await command(pipeline, 'wait');
    expect((await command(pipeline, 'status')).stdout).toMatch(/counted +following .* 3 +counted-000001/);
    await running.stop();
    const stopped = await statusOf(pipeline);
    expect(stopped).toMatchObject({ state: 'stopped', indexes: [{ physical: 'counted-000001', documents: 3 }] });
    expect([stopped.lastError, stopped.otherWriter]).toEqual([undefined, undefined]);

    pipeline.rewrite({ ...file, sink: { url: (await startGate()).before(sink.url) } });
    expect(await command(pipeline, 'status')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/ - +- +not yet\n/),
    });
  });

  test('gives the error that ended the last run, until a later run has been stopped in order', async () => {
    const { file } = await createNotes('failing', { table: 'nots' });
    const pipeline = writePipeline({ ...file, admin });
    expect((await pipeline.run().exited).code).toBe(1);
    expect((await command(pipeline, 'status')).stdout).toMatch(
      /Last error +Table failing.nots does not exist.*\n +Create it/,
    );
    expect((await command(pipeline, 'wait')).stderr).toContain('Its last error: Table failing.nots does not exist.');

    pipeline.rewrite({ ...file, admin, indexes: { failing: { table: 'notes' } } });
    const running = await started(pipeline);
    expect(await statusOf(pipeline)).toMatchObject({ state: 'running', lastError: { atMs: expect.any(Number) } });
    await running.kill();
    expect((await statusOf(pipeline)).lastError?.problem).toMatch(/^Process \d+, started at .* was killed/);
    await pipeline.sync();
    expect((await statusOf(pipeline)).lastError).toBeUndefined();

    pipeline.rewrite({ ...file, admin: { listen: (await startGate()).address } });
    await pipeline.run().exited;
    expect((await statusOf(pipeline)).lastError?.problem).toContain('The admin server cannot listen');
  });

  test('says how the file differs from what is running', async () => {
    const { file } = await createNotes('edited', { transform: './top.mjs' });
    const original = { ...file, admin, indexes: { ...file.indexes, edited_gone: { table: 'notes' } } };
    const pipeline = writePipeline(original);
    const writePart = (code: string) => writeFileSync(join(pipeline.dir, 'part.mjs'), code);
    writeFileSync(join(pipeline.dir, 'top.mjs'), "export { default } from './part.mjs';");
    writePart('export default (row) => row;');
    await started(pipeline);
    const problems = async () => (await statusOf(pipeline)).fileDifferences?.map(({ problem }) => problem);
    expect(await problems()).toEqual([]);

    writePart('export default (row) => ({ id: row.id });');
    expect((await command(pipeline, 'status')).stdout).toMatch(
      /File differs +indexes.edited has changed.*\n.*reload FILE/,
    );
    await command(pipeline, 'reindex', 'edited');
    expect(await problems()).toEqual([]);

    const indexes = { ...file.indexes, edited_new: { table: 'notes' } };
    pipeline.rewrite({ ...original, sink: { url: 'http://elastic:hunter2@127.0.0.1:1' }, indexes });
    expect(await problems()).toEqual([
      'sink has changed in the file since the start.',
      'indexes.edited_new has been added to the file since the start.',
      'indexes.edited_gone has been removed from the file since the start.',
    ]);
    pipeline.rewrite({ ...original, sinc: {} });
    expect(await problems()).toEqual([expect.stringMatching(/can no longer be used: sinc .* Did you mean sink/)]);
  });

  test('finds the run with no file that writes the same indexes, and its end', async () => {
    const { file } = await createNotes('elsewhere');
    await sharedSource().runScript('RENAME TABLE notes TO elsewhere', 'elsewhere');
    const pipeline = writePipeline({ ...file, name: 'elsewhere', indexes: { elsewhere: { table: 'elsewhere' } } });
    const other = writePipeline('');
    const running = other.start('run', '--source', file.source.url, '--sink', sink.url);
    await running.waitForLog('Loaded');
    expect(await statusOf(pipeline)).toMatchObject({
      state: 'running',
      otherWriter: { dir: expect.stringContaining(other.dir) },
      fileDifferences: [{ problem: expect.stringContaining('a process that has no file') }],
      indexes: [{ name: 'elsewhere', state: 'following' }],
    });
    expect(await command(pipeline, 'wait')).toMatchObject({ code: 1, stderr: expect.stringContaining(other.dir) });

    await running.kill();
    expect((await command(pipeline, 'status')).stdout).toMatch(/stopped[^]*Last written +from another[^]*was killed/);
    await pipeline.sync();
    expect((await statusOf(pipeline)).otherWriter).toBeUndefined();
  });
});

test('old indexes are listed and dropped, and no index that is in use or belongs to another is', async () => {
  const { file } = await createNotes('aging');
  const pipeline = writePipeline({ ...file, admin, indexes: { ...file.indexes, aging_left: { table: 'notes' } } });
  await pipeline.sync();
  for (let round = 0; round < 3; round++) await command(pipeline, 'reindex', 'aging');
  pipeline.rewrite({ ...file, admin });
  await started(pipeline);
  await ask(sink, 'PUT', '/aging-000001/_alias/archive');
  await ask(sink, 'PUT', '/aging-000099');

  expect(JSON.parse((await command(pipeline, 'old-indexes list', '--json')).stdout).indexes).toMatchObject([
    { name: 'aging-000001', index: 'aging', reason: 'replaced', documents: 2, obstacle: 'it has the alias archive' },
    { name: 'aging-000002', reason: 'replaced' },
    { name: 'aging-000003', reason: 'replaced' },
    { name: 'aging_left-000001', index: 'aging_left', reason: 'removed' },
  ]);
  const drop = (...rest: string[]) => command(pipeline, 'old-indexes drop', ...rest);
  for (const wrong of [[], ['aging-000004'], ['aging-000099'], ['aging'], ['aging-*'], ['aging-000002', '--all']]) {
    expect((await drop(...wrong)).code).toBe(2);
  }
  expect(await drop('aging-000002', 'aging-000001')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('archive'),
  });
  expect((await drop('--all')).stdout).toBe('Dropped aging-000002, aging-000003.\n');
  expect((await drop('aging_left-000001')).code).toBe(0);

  const left = (await send(sink, 'GET', '/_cat/indices/aging*?h=index&s=index')).text;
  expect(left.trim().split(/\s+/)).toEqual(['aging-000001', 'aging-000004', 'aging-000099']);
});

test('asking about many indexes at once draws no warning from Node', async () => {
  const { file } = await createNotes('crowd');
  const indexes = Object.fromEntries(Array.from({ length: 12 }, (_, at) => [`crowd${at}`, { table: 'notes' }]));
  const outcome = await command(writePipeline({ ...file, admin, indexes }), 'old-indexes list');
  expect(outcome).toMatchObject({ code: 0, stderr: '' });
});
