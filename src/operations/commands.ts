/**
 * All that can be asked of a pipeline. The library, the state folder's socket and the cluster's mailbox all lead to
 * this table, in the process that has the state. Arguments and results travel as JSON. The names are part of the
 * socket's protocol, which a command of another release may speak.
 */
import type { ShownDecision } from '../comparison/brake-state.js';
import type { DocumentName } from '../indexer/dead-letters.js';
import type { DeadLetterFilter } from './dead-letter-service.js';
import type { Engine } from './engine.js';
import type { DropOptions } from './old-indexes.js';
import type { StatusOptions } from './status/status.js';
import type { VerifyOptions } from './verify/verify.js';

export interface WaitOptions {
  timeoutMs?: number;
}

const commands = {
  isStarted: (engine: Engine) => engine.isStarted,
  status: (engine: Engine, args: StatusOptions | undefined) => engine.status(args ?? {}),
  // The timeout is kept by the host that was asked, since the engine's process may be out of reach.
  wait: (engine: Engine, _: WaitOptions | undefined, signal: AbortSignal) => engine.wait(signal),
  verify: (engine: Engine, args: VerifyOptions, signal: AbortSignal) => engine.verify({ ...args, signal }),
  decisions: (engine: Engine, { indexes }: { indexes?: string[] }, signal: AbortSignal) =>
    engine.decisions(indexes, signal),
  accept: (engine: Engine, { index, shown }: { index: string; shown?: ShownDecision }, signal: AbortSignal) =>
    engine.accept(index, shown, signal),
  reindex: (engine: Engine, { index, dropOld = false }: { index: string; dropOld?: boolean }, signal: AbortSignal) =>
    engine.reindex(index, dropOld, signal),
  'reindex.cancel': (engine: Engine, { index }: { index: string }, signal: AbortSignal) =>
    engine.cancelReindex(index, signal),
  reload: (engine: Engine, _: undefined, signal: AbortSignal) => engine.reload(signal),
  'dead-letters.list': (engine: Engine, args: DeadLetterFilter & { limit?: number }, signal: AbortSignal) =>
    engine.deadLetters.read(args, signal),
  'dead-letters.retry': (engine: Engine, args: DeadLetterFilter, signal: AbortSignal) =>
    engine.deadLetters.retry(args, signal),
  'dead-letters.drop': (engine: Engine, args: DeadLetterFilter, signal: AbortSignal) =>
    engine.deadLetters.drop(args, signal),
  'old-indexes.list': (engine: Engine, _: undefined, signal: AbortSignal) => engine.listOldIndexes(signal),
  'old-indexes.drop': (engine: Engine, args: DropOptions, signal: AbortSignal) => engine.dropOldIndexes(args, signal),
  columns: (engine: Engine) => engine.context.records.columns.tables,
  search: (engine: Engine, { index, text }: { index: string; text: string }, signal: AbortSignal) =>
    engine.inspection.search(index, text, signal),
  history: (engine: Engine, { index, document }: { index: string; document: DocumentName }, signal: AbortSignal) =>
    engine.inspection.history(index, document, signal),
};

export type CommandName = keyof typeof commands;
export type ArgsOf<Name extends CommandName> = Parameters<(typeof commands)[Name]>[1];
export type ResultOf<Name extends CommandName> = Awaited<ReturnType<(typeof commands)[Name]>>;

export interface Call {
  name: CommandName;
  args: unknown;
}

export const commandNames = Object.keys(commands) as CommandName[];

export function socketNameOf(name: CommandName): string {
  return `pipeline.${name}`;
}

export async function execute(engine: Engine, { name, args }: Call, signal: AbortSignal): Promise<unknown> {
  return commands[name](engine, args as never, signal);
}

/** Whether it needs more than a look at the state, so that a process has to lead for it. */
export function startsEngine({ name, args }: Call): boolean {
  const repairs = name === 'verify' && (args as VerifyOptions).repair === true;
  return repairs || ['wait', 'decisions', 'accept', 'reindex', 'reindex.cancel', 'dead-letters.retry'].includes(name);
}
