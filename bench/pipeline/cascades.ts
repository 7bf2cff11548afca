import { runTool } from '../../scripts/servers/tools.js';
import { enter, megabytesIn, type Bench, type Contender } from './race.js';
import { rowtide, ToolProcess } from './tools.js';

/** With the usual 400,000, ten million. */
const factor = 25;
const rowsPerParent = 10;
const insertRows = 500_000;

/** No child has a shelf, so no document changes, and all that is measured is the record of the keys. */
const definition = { table: 'shelf', embed: { children: { many: 'child', match: { shelf_id: 'id' } } } };

/** What following cascades costs, where children lie beside their siblings, and where they are spread over the table. */
export async function runCascades(bench: Bench): Promise<void> {
  const rows = bench.rows * factor;
  const parents = rows / rowsPerParent;
  await measure(bench, 'in order', rows, `1 + (seq - 1) DIV ${rowsPerParent} % ${parents}`);
  await measure(bench, 'scattered', rows, `1 + CRC32(seq) % ${parents}`);
}

/** @param parentOf SQL that gives the parent of the child `seq` */
async function measure(bench: Bench, name: string, rows: number, parentOf: string): Promise<void> {
  const { connection } = bench;
  const changes = bench.rows / 2;
  const insert = async (from: number, to: number): Promise<void> => {
    for (let first = from; first <= to; first += insertRows) {
      const last = Math.min(first + insertRows - 1, to);
      await connection.query(`INSERT INTO child SELECT seq, ${parentOf}, NULL FROM seq_${first}_to_${last}`);
    }
  };
  await connection.query(`CREATE TABLE shelf (id INT PRIMARY KEY); INSERT INTO shelf VALUES (1);
    CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent SELECT seq FROM seq_1_to_${rows / rowsPerParent};
    CREATE TABLE child (id INT PRIMARY KEY, parent_id INT, shelf_id INT, KEY (shelf_id),
      FOREIGN KEY (parent_id) REFERENCES parent (id) ON DELETE CASCADE)`);
  await insert(1, rows);

  const contender = enter(bench, name, rowtide, { definition });
  await contender.index.create({});
  await sync(bench, 'Recording', contender, rows);
  bench.record('State folder, bytes a row', name, (megabytesIn(contender.dir) * 2 ** 20) / rows);
  await insert(rows + 1, rows + changes);
  await sync(bench, 'Inserts', contender, changes);
  await connection.query(`DELETE FROM parent ORDER BY id LIMIT ${changes / rowsPerParent}`);
  await sync(bench, 'Cascaded deletes', contender, changes);
  await Promise.all([contender.index.remove(), connection.query('DROP TABLE child, parent, shelf')]);
}

/** From the start of the process until `rowtide wait` returns. */
async function sync(bench: Bench, workload: string, { name, command = [] }: Contender, rows: number): Promise<void> {
  const [node = '', main = '', , file = ''] = command;
  const startedAt = performance.now();
  const tool = new ToolProcess(command, bench.scratch);
  try {
    await tool.untilPrints(/Following the binlog/);
    await runTool(node, [main, 'wait', file, '--timeout', '3600']);
    bench.record(`${workload}, rows a second`, name, (rows * 1000) / (performance.now() - startedAt));
    bench.record(`${workload}, own CPU in µs each`, name, (tool.cpuSeconds * 1e6) / rows);
    bench.record(`${workload}, bytes written each`, name, tool.writtenBytes / rows);
    bench.record(`${workload}, peak MB`, name, tool.peakMegabytes);
  } finally {
    await tool.stop();
  }
}
