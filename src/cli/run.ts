import { isatty } from 'node:tty';
import type { Logger } from 'pino';
import { addressOf } from '../admin/address.js';
import { serveAdmin } from '../admin/server.js';
import type { Config } from '../config/config.js';
import type { ProcessRole } from '../operations/roles.js';
import { Pipeline } from '../pipeline.js';
import { adviceOn, RowtideError, UsageError } from '../support/errors.js';
import { TaskGroup } from '../support/task-group.js';
import { decisionsIn, withConsent, type ConsentFlags, type Decider } from './consent.js';
import { createLog } from './log.js';
import { showProgress } from './progress.js';
import { describeSync } from './reports.js';

export interface RunOptions extends ConsentFlags {
  untilSynced?: boolean;
  timeout?: number;
  role?: ProcessRole;
  logLevel: string;
}

export async function run(config: Config, options: RunOptions, signal: AbortSignal): Promise<void> {
  const log = await createLog(options.logLevel);
  try {
    await runPipeline(config, options, log, signal);
  } catch (error) {
    if (signal.aborted && !options.untilSynced) return;
    // Whatever collects JSON logs should get the last word as one of them.
    if (process.stderr.isTTY || !(error instanceof RowtideError) || error instanceof UsageError) throw error;
    log.fatal({ fix: error.fix }, error.problem);
    process.exitCode = 1;
  }
}

async function runPipeline(
  config: Config,
  { untilSynced, timeout, role, accept }: RunOptions,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  const address = addressOf(config, { byDefault: !untilSynced });
  const pipeline = await Pipeline.open(config, { log, purpose: 'service', role, signal });
  const beside = new TaskGroup();
  beside.run((shown) => showProgress(pipeline, shown));
  const reload = (): void => {
    // The signal also comes when the terminal is closed, and then means what it always has.
    if (process.stderr.isTTY && !isatty(process.stderr.fd)) return void process.kill(process.pid, 'SIGTERM');
    beside.run((own) =>
      pipeline.reload({ signal: own }).catch((error: unknown) => {
        const { problem: reason, fix } = adviceOn(error);
        if (!own.aborted) log.error({ reason, fix }, 'The file was not reloaded');
      }),
    );
  };
  // Without a file there is nothing to reload, and the signal ends the process as it always does.
  if (config.path !== undefined) process.on('SIGHUP', reload);
  try {
    if (address) await serveAdmin(pipeline, address);
    if (untilSynced) return await sync(pipeline, timeout, accept, signal);
    await pipeline.start({ signal });
    // A service asks no question, since nobody may be there to answer. Its consent is for what the start finds.
    if (accept) {
      beside.run(async (own) => {
        const carryOut = (index: string): Promise<unknown> =>
          pipeline.accept(index, { signal: own }).catch((error: unknown) => {
            const { problem: reason, fix } = adviceOn(error);
            if (!own.aborted) log.error({ index, reason, fix }, 'What was accepted is not done');
          });
        const decisions = await pipeline.decisions({ signal: own }).catch(() => []);
        await Promise.all(decisions.map(({ index }) => carryOut(index)));
      });
    }
    const stop = (): void => {
      log.info('Stopping');
      void pipeline.stop();
    };
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    await pipeline.done;
  } finally {
    beside.stop();
    await Promise.all([beside.ended(), pipeline.stop()]);
  }
}

async function sync(
  pipeline: Pipeline,
  timeoutSeconds: number | undefined,
  accept: boolean | undefined,
  signal: AbortSignal,
): Promise<void> {
  const decider: Decider = {
    accept,
    open: async () => decisionsIn(await pipeline.status({ signal }), () => true),
    carryOut: (shown) => pipeline.accept(shown.index, { shown, signal }),
    signal,
  };
  const result = await withConsent(decider, () =>
    pipeline.wait({ timeoutMs: (timeoutSeconds ?? Infinity) * 1000, signal }),
  );
  if (result.deadLetters === 0 && !result.withoutTables) return pipeline.log.info('Synced');
  for (const { index, id, reason, summary } of (await pipeline.deadLetters.read({ limit: 10, signal })).deadLetters) {
    pipeline.log.error({ index, id, reason: summary ?? reason }, 'Dead letter');
  }
  throw new RowtideError(
    describeSync(result),
    result.withoutTables
      ? 'Create the table, or take the index out of the file.'
      : 'See them with: rowtide dead-letters list FILE',
  );
}
