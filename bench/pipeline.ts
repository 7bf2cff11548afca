/** Measures the whole pipeline beside Debezium and beside the sink's own limit: `npm run bench -- --help`. */
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { Command, Option } from 'commander';
import { startSink, startSource } from '../scripts/servers/index.js';
import { Scratch } from '../scripts/servers/scratch.js';
import { runCascades } from './pipeline/cascades.js';
import { chartOf } from './pipeline/chart.js';
import { runDelayRound } from './pipeline/delay.js';
import { runDuringLoad } from './pipeline/during-load.js';
import { runGrowth } from './pipeline/growth.js';
import { runJoinedChanges } from './pipeline/joined-changes.js';
import { createJoinedTables } from './pipeline/joined-tables.js';
import { runManyIndexes } from './pipeline/many-indexes.js';
import type { Bench } from './pipeline/race.js';
import { Figures } from './pipeline/report.js';
import { runRocketMqRound, stopRocketMq } from './pipeline/rocketmq.js';
import { runStages } from './pipeline/stages.js';
import { runStrainRound } from './pipeline/strain.js';
import { createTable } from './pipeline/table.js';
import { prepareDebezium, rowtide, type Tool } from './pipeline/tools.js';
import { runJoinedRound, runLarge, runPlainRound, warmUp } from './pipeline/workloads.js';

const database = 'bench';

interface Part {
  run(bench: Bench, round: number): Promise<void>;
  /** The contender that is set against the others. */
  first: string;
  isOnce?: true;
  /** With a round that does not count. Whoever went first would alone pay for the sink's compiling of more code. */
  warmsUp?: true;
}

const parts: Record<string, Part> = {
  plain: { run: runPlainRound, first: 'Rowtide', warmsUp: true },
  strain: { run: runStrainRound, first: 'Rowtide', warmsUp: true },
  'during-load': { run: runDuringLoad, first: 'Rowtide' },
  joined: { run: runJoinedRound, first: 'Rowtide', warmsUp: true },
  changes: { run: runJoinedChanges, first: 'SQL', warmsUp: true },
  stages: { run: runStages, first: 'Rowtide' },
  rocketmq: { run: runRocketMqRound, first: 'RocketMQ' },
  delay: { run: runDelayRound, first: 'far', isOnce: true },
  cascades: { run: runCascades, first: 'in order', isOnce: true },
  many: { run: runManyIndexes, first: 'Rowtide', isOnce: true },
  large: { run: runLarge, first: 'Rowtide', isOnce: true },
  growth: { run: runGrowth, first: 'tenfold', isOnce: true },
};

const options = new Command('npm run bench --')
  .option('--rows <count>', 'of the table, and of joined documents; half as many changes', Number, 400_000)
  .option('--rounds <count>', 'of each workload', Number, 3)
  .addOption(new Option('--only <part...>').choices(Object.keys(parts)).default(['plain', 'joined', 'stages']))
  .option('--no-debezium', 'leave Debezium out')
  .option('--chart <file>', 'draw the plain workloads, as SVG')
  .parse()
  .opts<{ rows: number; rounds: number; only: string[]; debezium: boolean; chart?: string }>();

const scratch = new Scratch('bench');
const [source, sink] = await Promise.all([
  startSource('mariadb-11.4', { settings: { 'binlog-row-metadata': 'FULL', 'innodb-buffer-pool-size': '4G' } }),
  startSink('elasticsearch-8', { heapMb: 2048, isForSpeed: true }),
]);
try {
  const { rows, rounds, only } = options;
  await source.runScript(`CREATE DATABASE ${database} CHARACTER SET utf8mb4`);
  const connection = await source.connect(database);
  const tools = new Map<string, Tool>([['Rowtide', rowtide]]);
  if (options.debezium && (only.includes('plain') || only.includes('strain')))
    tools.set('Debezium', await prepareDebezium(scratch.dir));
  await createTable(connection, rows);
  if (only.includes('joined') || only.includes('changes')) await createJoinedTables(connection, rows);
  const setting = { source, connection, database, tools, sinkUrl: sink.url, scratch, rows };
  await warmUp(setting);

  console.log(
    `Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}. Median (least–most) of ${rounds} rounds.`,
  );
  for (const [name, part] of Object.entries(parts).filter(([name]) => only.includes(name))) {
    const figures = new Figures();
    const bench = { ...setting, record: figures.record.bind(figures) };
    if (part.warmsUp) await part.run({ ...bench, record: () => undefined }, 0);
    for (let round = 0; round < (part.isOnce ? 1 : rounds); round++) await part.run(bench, round);
    await stopRocketMq();
    console.log(`\n## ${name}\n\n${figures.table(part.first)}`);
    if (name === 'plain' && options.chart !== undefined) writeFileSync(options.chart, chartOf(figures));
  }
  await connection.end();
} finally {
  await Promise.all([source.destroy(), sink.destroy(), scratch.remove(), stopRocketMq()]);
}
