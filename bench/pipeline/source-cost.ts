import type { RowDataPacket } from 'mysql2/promise';
import type { Bench } from './race.js';

/** Records the queries that the source has run during a task, and the rows that it has read for them. */
export async function withSourceCost<T>(
  bench: Bench,
  workload: string,
  contender: string,
  task: () => Promise<T>,
): Promise<T> {
  const before = await counters(bench);
  const result = await task();
  const { queries, rowsRead } = await counters(bench);
  bench.record(`${workload}, queries`, contender, queries - before.queries);
  bench.record(`${workload}, rows read`, contender, rowsRead - before.rowsRead);
  return result;
}

async function counters({ connection }: Bench): Promise<{ queries: number; rowsRead: number }> {
  const [[selects, rows]] = await connection.query<RowDataPacket[]>(
    "SHOW GLOBAL STATUS WHERE Variable_name IN ('Com_select', 'Rows_read')",
  );
  return { queries: Number(selects?.Value), rowsRead: Number(rows?.Value) };
}
