import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { startSink, startSource } from '../../../scripts/servers/index.js';
import { Scratch } from '../../../scripts/servers/scratch.js';
import { eventually } from '../../helpers/eventually.js';
import { RowtideProcess } from '../../helpers/rowtide-process.js';
import { recordedServerId, Sessions, type PipelineFixture } from '../fixture.js';

/** Servers of its own, and a release's command on a pipeline file for them. */
export async function openStudio(
  checkout: string,
  database: string,
  { file, modules }: Pick<PipelineFixture, 'file' | 'modules'>,
) {
  const [source, sink] = await Promise.all([startSource(undefined, { serverId: recordedServerId }), startSink()]);
  const scratch = new Scratch('record');
  const sessions = new Sessions(source);
  const whole = { ...file, source: { ...file.source, url: source.url(database) }, sink: { url: sink.url } };
  for (const [name, text] of Object.entries({ ...modules, 'pipeline.yml': stringify(whole) })) {
    writeFileSync(join(scratch.dir, name), text);
  }
  await sessions.run(`CREATE DATABASE ${database} CHARACTER SET utf8mb4; USE ${database}`);

  const command = [process.execPath, join(checkout, 'dist/cli/main.js')];
  const start = (words: string, ...rest: string[]) =>
    new RowtideProcess(scratch, [...words.split(' '), 'pipeline.yml', ...rest], { command });
  return {
    dir: scratch.dir,
    sink,
    sessions,
    start,
    /** Waits until the status of an index, or of the pipeline, is as `isSo` wants. */
    until: (name: string | undefined, isSo: (status: Record<string, never>) => unknown) =>
      eventually(async () => {
        const status = JSON.parse((await start('status', '--json').succeeded()).stdout);
        const part = name ? status.indexes.findLast((index: { name: string }) => index.name === name) : status;
        if (!isSo(part)) throw new Error(`${isSo} does not hold for ${JSON.stringify(part)}`);
      }),
    async close() {
      await sessions.close();
      await Promise.all([scratch.remove(), source.destroy(), sink.destroy()]);
    },
  };
}
