import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, type TestContext } from 'vitest';
import { stringify } from 'yaml';
import { Scratch } from '../../scripts/servers/scratch.js';
import type { Status } from '../../src/index.js';
import { sharedSink, sharedSource, type RocketMqServer } from '../servers/index.js';
import { createDatabase } from '../helpers/database.js';
import { differences } from '../helpers/oracle.js';
import { RowtideProcess, type ProcessOptions } from '../helpers/rowtide-process.js';

export const account = { accessKey: 'rowtide', secretKey: 'a-Secret-of-the-broker' };

/** A pipeline on RocketMQ whose database and namespace have one name. Its processes end with the test. */
export async function createCluster(server: RocketMqServer, name: string, { onTestFinished }: TestContext) {
  const [source, sink] = [sharedSource(), sharedSink()];
  const connection = await createDatabase(source, name, onTestFinished);
  const scratch = new Scratch('test');
  const processes: RowtideProcess[] = [];
  onTestFinished(({ task }) => {
    if (task.result?.state === 'fail') for (const { stderr } of processes) console.error(stderr.slice(-3_000));
    return scratch.remove();
  });

  const file = join(scratch.dir, 'pipeline.yml');
  const start = (args: string[], options?: ProcessOptions) =>
    processes[processes.push(new RowtideProcess(scratch, args, options)) - 1]!;
  const command = (words: string, ...rest: string[]) => start([...words.split(' '), file, ...rest]).exited;
  return {
    connection,
    sink,
    command,
    writeFile: (path: string, text: string) => writeFileSync(join(scratch.dir, path), text),
    define(indexes: object, rocketmq = {}) {
      const broker = { rocketmq: { endpoints: server.endpoint, namespace: name, ...account, ...rocketmq } };
      writeFileSync(file, stringify({ source: { url: source.url(name) }, sink: { url: sink.url }, broker, indexes }));
    },
    run: (role = 'both', options?: ProcessOptions) => start(['run', file, '--role', role], options),
    sync: () => start(['run', file, '--until-synced']).succeeded(),
    wait: () => start(['wait', file, '--timeout', '120']).succeeded(),
    status: async () => JSON.parse((await command('status', '--json')).stdout) as Status,
    async expectEqual(table: string, index: string) {
      expect(await differences({ connection, database: name, table, sinkUrl: sink.url, index })).toEqual([]);
    },
  };
}
