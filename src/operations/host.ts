import type { Logger } from 'pino';
import type { Broker } from '../broker/broker.js';
import type { Abortable, Role } from '../broker/types.js';
import { RowtideError } from '../support/errors.js';
import type { Wait } from '../support/outage.js';
import { withEither } from '../support/task-group.js';
import type { Call, WaitOptions } from './commands.js';
import type { Engine, WaitResult } from './engine.js';
import type { ProcessRole } from './roles.js';

const maxTimerMs = 2 ** 31 - 1;

export class WaitTimeoutError extends RowtideError {
  override readonly name: string = 'WaitTimeoutError';
}

export interface HostOptions extends Abortable {
  log: Logger;
  /** Whether the process is there to run the pipeline, or for one command. */
  purpose: Role;
  role: ProcessRole;
}

/** This process's part in a pipeline. It owns the engine, or knows how to reach the process that does. */
export interface Host {
  /** Settles when it has stopped. It rejects with the cause if it stopped by itself. */
  readonly done: Promise<void>;
  readonly isStarted: boolean;
  /** Undefined while another process has it. */
  readonly engine: Engine | undefined;
  readonly waits: Wait[];
  start(signal: AbortSignal | undefined): Promise<void>;
  /** Begins to stop. @param cause why it cannot go on, if it was not told to stop */
  stop(cause?: unknown): void;
  call(call: Call, signal: AbortSignal): Promise<unknown>;
  /** For the parts of the library that need the broker in this process. @throws where it is not, with these words */
  local(what: string, fix: string): { broker: Broker; engine: Engine };
}

/** Whether the pipeline has been started, here or in another process. */
export async function isRunning(host: Host, signal: AbortSignal): Promise<boolean> {
  return host.isStarted || ((await host.call({ name: 'isStarted', args: undefined }, signal)) as boolean);
}

/** Resolves when every transaction that was committed before the call is searchable. It starts a stopped pipeline. */
export async function waitOn(
  host: Host,
  { timeoutMs = Infinity }: WaitOptions,
  signal: AbortSignal | undefined,
): Promise<WaitResult> {
  const limit = new AbortController();
  const onTimeout = (): void => {
    const waits = host.waits.map(({ subject, reason }) => ` Waiting for ${subject}: ${reason}`);
    const problem = `Not everything was searchable after ${timeoutMs / 1000} s.${waits.join('')}`;
    limit.abort(new WaitTimeoutError(problem, 'Allow more time. rowtide status shows what is left.'));
  };
  const timer = timeoutMs <= maxTimerMs ? setTimeout(onTimeout, timeoutMs) : undefined;
  try {
    return (await withEither(limit.signal, signal, (either) =>
      host.call({ name: 'wait', args: undefined }, either),
    )) as WaitResult;
  } finally {
    clearTimeout(timer);
  }
}

/** Carries out a call of the command line. `rowtide wait` starts nothing, and gets null from a stopped pipeline. */
export async function answer(host: Host, call: Call, signal: AbortSignal): Promise<unknown> {
  if (call.name !== 'wait') return host.call(call, signal);
  return (await isRunning(host, signal)) ? waitOn(host, call.args ?? {}, signal) : null;
}
