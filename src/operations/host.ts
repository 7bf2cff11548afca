import type { Broker } from '../broker/index.js';
import type { DocumentName } from '../indexer/dead-letters.js';
import type { Wait } from '../support/outage.js';
import type { DeadLetterFilter } from './dead-letter-service.js';
import type { Engine } from './engine.js';
import { dropOldIndexes, listOldIndexes, type DropOptions } from './old-indexes.js';
import type { StatusOptions } from './status/status.js';
import type { VerifyOptions } from './verify/verify.js';

/** What can be asked of an engine, in whichever process it runs. Arguments and results travel as JSON. */
const operations = {
  isStarted: (engine: Engine) => engine.isStarted,
  status: (engine: Engine, args: StatusOptions | undefined) => engine.status(args ?? {}),
  wait: (engine: Engine, _: undefined, signal: AbortSignal) => engine.wait(signal),
  verify: (engine: Engine, args: VerifyOptions, signal: AbortSignal) => engine.verify({ ...args, signal }),
  reindex: (engine: Engine, { index, dropOld }: { index: string; dropOld: boolean }, signal: AbortSignal) =>
    engine.reindex(index, dropOld, signal),
  readLetters: (engine: Engine, args: DeadLetterFilter & { limit?: number }, signal: AbortSignal) =>
    engine.deadLetters.read(args, signal),
  retryLetters: (engine: Engine, args: DeadLetterFilter, signal: AbortSignal) => engine.deadLetters.retry(args, signal),
  dropLetters: (engine: Engine, args: DeadLetterFilter, signal: AbortSignal) => engine.deadLetters.drop(args, signal),
  listOldIndexes: (engine: Engine, _: undefined, signal: AbortSignal) => listOldIndexes(engine.context, signal),
  dropOldIndexes: (engine: Engine, args: DropOptions, signal: AbortSignal) =>
    dropOldIndexes(engine.context, args, signal),
  search: (engine: Engine, { index, text }: { index: string; text: string }, signal: AbortSignal) =>
    engine.inspection.search(index, text, signal),
  history: (engine: Engine, { index, document }: { index: string; document: DocumentName }, signal: AbortSignal) =>
    engine.inspection.history(index, document, signal),
};

export type Operation = keyof typeof operations;
export type InputOf<Name extends Operation> = Parameters<(typeof operations)[Name]>[1];
export type OutputOf<Name extends Operation> = Awaited<ReturnType<(typeof operations)[Name]>>;

export interface Call {
  name: Operation;
  args: unknown;
}

export async function operate(engine: Engine, { name, args }: Call, signal: AbortSignal): Promise<unknown> {
  return operations[name](engine, args as never, signal);
}

/** Whether it would start an engine that has not been started, and so needs more than a look at the state. */
export function startsEngine({ name, args }: Call): boolean {
  return (
    ['wait', 'reindex', 'retryLetters'].includes(name) || (name === 'verify' && (args as VerifyOptions).repair === true)
  );
}

/** Where a pipeline runs: in a state folder, or as one of several processes on RocketMQ. */
export interface Host {
  /** Settles when it has stopped. It rejects with the cause if it stopped by itself. */
  readonly done: Promise<void>;
  readonly isStarted: boolean;
  /** Undefined while another process has it. */
  readonly engine: Engine | undefined;
  /** Undefined on RocketMQ. */
  readonly broker: Broker | undefined;
  readonly waits: Wait[];
  start(signal: AbortSignal | undefined): Promise<void>;
  /** Begins to stop. @param cause why it cannot go on, if it was not told to stop */
  stop(cause?: unknown): void;
  call(call: Call, signal: AbortSignal): Promise<unknown>;
}
