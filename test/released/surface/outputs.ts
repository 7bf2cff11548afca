import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import type { SinkHandle, SourceHandle } from '../../../scripts/servers/index.js';
import { Scratch } from '../../../scripts/servers/scratch.js';
import { RowtideProcess } from '../../helpers/rowtide-process.js';
import { ask } from '../../helpers/search.js';

/** A line for each value, with its path and its type. */
function shapeOf(value: unknown, path: string): string[] {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => shapeOf(item, `${path}[]`))];
  if (typeof value !== 'object' || value === null) return [`${path}: ${value === null ? 'null' : typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => shapeOf(inner, `${path}.${key}`));
}

/** The exit status and the JSON of each command, and the status and the answer of each route, on one small pipeline. */
export async function outputsOf(checkout: string, source: SourceHandle, sink: SinkHandle): Promise<string[]> {
  await source.runScript(`
    CREATE DATABASE surface; USE surface;
    CREATE TABLE t (id INT PRIMARY KEY, n BIGINT, code INT); INSERT INTO t VALUES (1, 1, 1), (2, 3000000000, 2);`);
  const scratch = new Scratch('surface');
  const file = {
    source: { url: source.url('surface') },
    sink: { url: sink.url },
    admin: { listen: '127.0.0.1:0' },
    indexes: { surface: { table: 't', id: 'code', mappings: { properties: { n: { type: 'integer' } } } } },
  };
  writeFileSync(join(scratch.dir, 'FILE'), stringify(file));
  const start = (line: string) =>
    new RowtideProcess(scratch, line.split(' '), { command: [process.execPath, join(checkout, 'dist/cli/main.js')] });

  const lines: string[] = [];
  const commands = async (...all: string[]) => {
    for (const line of all) {
      const { code, stdout } = await start(`${line} --json`).exited;
      lines.push(`${line} exits ${code}`, ...shapeOf(JSON.parse(stdout), `${line} prints $`));
    }
  };

  await commands('check FILE');
  const running = start('run FILE');
  const { url } = await running.waitForLog('Serving the dashboard');
  await commands('wait FILE');
  await source.runScript('UPDATE surface.t SET n = 2 WHERE id = 1');
  await commands('wait FILE');
  await ask(sink, 'POST', '/surface/_update/1', { doc: { n: 9 } });
  await commands('verify FILE', 'status FILE', 'dead-letters list FILE', 'dead-letters retry FILE');

  for (const route of [
    'GET healthz',
    'GET readyz',
    'GET api/status',
    'POST api/wait',
    'GET api/dead-letters?index=surface&id=2&limit=1',
    'POST api/dead-letters/retry',
    'GET api/search?index=surface&q=1',
    'GET api/history?index=surface&id=1',
    'GET api/search?index=unknown',
  ]) {
    const [method, path] = route.split(' ');
    const post = { method, body: '{}', headers: { 'content-type': 'application/json' } };
    const answer = await fetch(`${url}${path}`, method === 'POST' ? post : {});
    lines.push(`${route} is ${answer.status}`, ...shapeOf(await answer.json(), `${route} answers $`));
  }
  const metrics = await (await fetch(`${url}metrics`)).text();
  lines.push(...metrics.match(/^rowtide_.*(?= )/gm)!.map((sample) => `GET metrics has ${sample}`));

  await commands('reindex FILE surface', 'dead-letters drop FILE');
  await running.stop();
  for (const line of running.logs) {
    if (/^(Loading|Loaded|Following the binlog|Serving the dashboard|A document is now a dead letter)$/.test(line.msg))
      lines.push(...shapeOf(line, `run logs "${line.msg}" $`));
  }

  await commands(
    'broker topics create t FILE --type FIFO',
    'broker groups create g FILE --ordered --topic t',
    'broker send t FILE --message-group a --key k --tag x --body hello',
    'broker find FILE --key k',
    'broker topics list FILE',
    'broker topics describe t FILE',
    'broker groups list FILE',
    'broker groups describe g FILE',
    'broker groups reset g FILE --to latest',
    'broker groups redeliver g FILE',
    'broker groups delete g FILE',
    'broker topics delete t FILE',
  );
  await scratch.remove();
  // Hot keys come from a sample, which is renewed by the clock.
  return [...new Set(lines)].filter((line) => !line.includes('hotKeys[]')).sort();
}
