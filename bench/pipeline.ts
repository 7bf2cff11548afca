/** Measures the whole pipeline beside Debezium and beside the sink's own limit: `npm run bench -- --help`. */
import { cpus } from 'node:os';
import { Command, Option } from 'commander';
import { startSink, startSource } from '../scripts/servers/index.js';
import { Scratch } from '../scripts/servers/scratch.js';
import { bulksBetween, sendBulks } from './pipeline/limit.js';
import { Index } from './pipeline/search.js';
import { createJoinedTables, createTable, documentsOf, properties } from './pipeline/table.js';
import { prepareDebezium, rowtide, type Tool } from './pipeline/tools.js';
import { runJoinedRound, runRound, type Bench } from './pipeline/workloads.js';

const database = 'bench';

const options = new Command('npm run bench --')
  .option(
    '--rows <count>',
    'of the table; half as many changes, and a quarter as many joined documents',
    Number,
    400_000,
  )
  .option('--rounds <count>', 'of each workload', Number, 3)
  .addOption(new Option('--only <part>').choices(['plain', 'joined']))
  .option('--no-debezium', 'leave Debezium out')
  .parse()
  .opts<{ rows: number; rounds: number; only?: string; debezium: boolean }>();

const figures = new Map<string, Map<string, number[]>>();

function record(figure: string, tool: string, value: number): void {
  const byTool = figures.get(figure) ?? new Map<string, number[]>();
  figures.set(figure, byTool.set(tool, [...(byTool.get(tool) ?? []), value]));
  console.error(`${figure}: ${tool} ${spell(value)}`);
}

function spell(value = NaN): string {
  return Number(value.toPrecision(3)).toLocaleString('en-US');
}

function report(tools: string[]): void {
  console.log(
    `Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}. Median (least to most) of ${options.rounds} rounds.\n`,
  );
  console.log(`| | ${tools.join(' | ')} |\n|${' --- |'.repeat(tools.length + 1)}`);
  for (const [figure, byTool] of figures) {
    const cells = tools.map((tool) => {
      const values = byTool.get(tool)?.sort((a, b) => a - b);
      return values ? `${spell(values[values.length >> 1])} (${spell(values[0])} to ${spell(values.at(-1))})` : '';
    });
    console.log(`| ${figure} | ${cells.join(' | ')} |`);
  }
}

const scratch = new Scratch('bench');
const [source, sink] = await Promise.all([
  startSource('mariadb-11.4', { settings: { 'binlog-row-metadata': 'FULL', 'innodb-buffer-pool-size': '1G' } }),
  startSink('elasticsearch-8', { heapMb: 2048, isForSpeed: true }),
]);
try {
  await source.runScript(`CREATE DATABASE ${database} CHARACTER SET utf8mb4`);
  const connection = await source.connect(database);
  const tools = new Map<string, Tool>([['Rowtide', rowtide]]);
  if (options.debezium && options.only !== 'joined') tools.set('Debezium', await prepareDebezium(scratch.dir));
  await createTable(connection, options.rows);
  if (options.only !== 'plain') await createJoinedTables(connection, Math.ceil(options.rows / 4));

  // The sink's first run is half as fast as its later ones.
  const warmUp = new Index(sink.url, 'warm-up');
  await warmUp.create(properties);
  await sendBulks(warmUp, bulksBetween(new Map(), await documentsOf(connection, 'item')));
  await warmUp.remove();

  const bench: Bench = {
    source,
    connection,
    database,
    tools,
    record,
    sinkUrl: sink.url,
    scratch,
    changes: options.rows / 2,
  };
  for (let round = 0; round < options.rounds; round++) {
    if (options.only !== 'joined') await runRound(bench, round);
    if (options.only !== 'plain') await runJoinedRound(bench);
  }
  await connection.end();
  report([...tools.keys(), 'limit']);
} finally {
  await Promise.all([source.destroy(), sink.destroy(), scratch.remove()]);
}
