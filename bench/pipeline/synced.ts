import { callOwner } from '../../src/broker/index.js';
import { stateDirOf } from '../../src/config/state-dir.js';
import { socketNameOf } from '../../src/operations/commands.js';
import type { Bench, Contender } from './race.js';
import { ToolProcess } from './tools.js';

/** Starts Rowtide, and runs the task once it says that everything is searchable. */
export function whileSynced<T>(
  bench: Bench,
  contender: Contender,
  task: (tool: ToolProcess) => T | Promise<T>,
): Promise<T> {
  return ToolProcess.use(contender.command!, bench.scratch, async (tool) => {
    await tool.untilPrints(/Following the binlog/);
    await untilSynced(contender);
    return task(tool);
  });
}

export async function untilSynced(contender: Contender): Promise<void> {
  await callOwner(await stateOf(contender), socketNameOf('wait'), {});
}

export async function stateOf({ command }: Contender): Promise<string> {
  return (await stateDirOf(command!.at(-1)!))!;
}
