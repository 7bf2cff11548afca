import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError, callOwner } from '../broker/index.js';
import { stateDirOf } from '../config/state-dir.js';
import { socketNameOf, type ArgsOf, type CommandName, type ResultOf } from '../operations/commands.js';
import { TaskGroup } from '../support/task-group.js';
import { interruption } from './interruption.js';
import { createLog } from './log.js';

const retryDelayMs = 100;
const maxAttempts = 100;

/** `wait` gives null where the pipeline is not running. */
type Reply<Name extends CommandName> = ResultOf<Name> | (Name extends 'wait' ? null : never);

/** Runs a command in the process that owns the state folder. Where there is none, this one owns it meanwhile. */
export async function askPipeline<Name extends CommandName>(
  file: string,
  name: Name,
  args: ArgsOf<Name>,
  timeout?: AbortSignal,
): Promise<Reply<Name>> {
  const signal = timeout ? AbortSignal.any([interruption(), timeout]) : interruption();
  const dir = await stateDirOf(file);
  if (dir === undefined) return (await executeHere(file, name, args, signal)) as Reply<Name>;
  for (let attempt = 1; ; attempt++) {
    try {
      const reply = await callOwner<Reply<Name>>(dir, socketNameOf(name), args, { signal });
      return reply.running ? reply.result : ((await executeHere(file, name, args, signal)) as Reply<Name>);
    } catch (error) {
      // A `run` has just taken the folder and is about to answer, or a broker command has it for a moment.
      const isTransient = error instanceof BrokerError && ['FOLDER_IN_USE', 'UNKNOWN_COMMAND'].includes(error.code);
      if (!isTransient || attempt >= maxAttempts) throw error;
      await sleep(retryDelayMs, undefined, { signal });
    }
  }
}

async function executeHere(file: string, name: CommandName, args: unknown, signal: AbortSignal): Promise<unknown> {
  const [{ loadConfig }, { Pipeline }, { showProgress }] = await Promise.all([
    import('../config/config.js'),
    import('../pipeline.js'),
    import('./progress.js'),
  ]);
  const pipeline = await Pipeline.open(await loadConfig(file), {
    log: await createLog('warn'),
    purpose: 'command',
    signal,
  });
  const display = new TaskGroup();
  display.run((shown) => showProgress(pipeline, shown));
  try {
    return await pipeline.answer({ name, args }, signal);
  } finally {
    display.stop();
    await Promise.all([display.ended(), pipeline.stop()]);
  }
}
