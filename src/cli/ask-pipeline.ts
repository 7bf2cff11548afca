import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError, callOwner } from '../broker/index.js';
import {
  controlNameOf,
  execute,
  serveCommands,
  type ArgsOf,
  type CommandName,
  type ResultOf,
} from '../pipeline/commands.js';
import { stateDirOf } from '../pipeline/file/state-dir.js';
import { TaskGroup } from '../support/task-group.js';
import { interruption } from './interruption.js';
import { createLog } from './log.js';

const ownerStartMs = 50;

/** Runs a command in the process that owns the state folder. Where there is none, this one owns it meanwhile. */
export async function askPipeline<Name extends CommandName>(
  file: string,
  name: Name,
  args: ArgsOf<Name>,
): Promise<ResultOf<Name>> {
  const signal = interruption();
  const dir = await stateDirOf(file);
  for (;;) {
    const reply = await callOwner<ResultOf<Name>>(dir, controlNameOf(name), args, { signal });
    if (reply.running) return reply.result;
    try {
      return (await executeHere(file, name, args, signal)) as ResultOf<Name>;
    } catch (error) {
      // A `run` has just taken the folder, and is about to answer.
      if (!(error instanceof BrokerError) || error.code !== 'FOLDER_IN_USE') throw error;
      await sleep(ownerStartMs, undefined, { signal });
    }
  }
}

async function executeHere(file: string, name: CommandName, args: unknown, signal: AbortSignal): Promise<unknown> {
  const [{ loadConfig }, { Pipeline }, { showProgress }] = await Promise.all([
    import('../pipeline/file/config.js'),
    import('../pipeline/pipeline.js'),
    import('./progress.js'),
  ]);
  const pipeline = await Pipeline.open(await loadConfig(file), {
    log: await createLog('warn'),
    role: 'command',
    signal,
  });
  serveCommands(pipeline);
  const display = new TaskGroup();
  display.run((shown) => showProgress(pipeline, shown));
  try {
    return await execute(pipeline, name, args, signal);
  } finally {
    display.stop();
    await Promise.all([display.ended(), pipeline.stop()]);
  }
}
