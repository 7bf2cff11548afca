import { isBrokerFolder } from '../broker/index.js';
import { stateDirOf } from '../config/state-dir.js';
import type { ResultOf } from '../operations/commands.js';
import { RowtideError } from '../support/errors.js';
import { askPipeline } from './ask-pipeline.js';

/** On RocketMQ the state is in the sink, for which these commands must not wait. A state folder is only slow. */
const timeoutsMs = { sink: 5_000, folder: 30_000 };

/**
 * What a pipeline's state says of renamed columns, for `check` and `preview`. They also serve a pipeline that has never
 * run or whose state is out of reach, and then refuse an excluded column that is missing.
 */
export async function knownColumnsOf(file: string): Promise<ResultOf<'columns'>> {
  const dir = await stateDirOf(file);
  if (dir !== undefined && !isBrokerFolder(dir)) return [];
  const timeout = AbortSignal.timeout(dir === undefined ? timeoutsMs.sink : timeoutsMs.folder);
  return askPipeline(file, 'columns', undefined, timeout).catch((error: unknown) => {
    if (timeout.aborted || error instanceof RowtideError) return [];
    throw error;
  });
}
