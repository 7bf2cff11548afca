import type { DeadLetterFilter } from './dead-letter-desk.js';
import type { Pipeline } from './pipeline.js';
import type { VerifyOptions } from './verify.js';

/** What another process can ask of a pipeline. Arguments and results travel as JSON. */
export const commands = {
  status: (pipeline: Pipeline) => pipeline.status(),
  wait: async (pipeline: Pipeline, args: { timeoutMs?: number }, signal: AbortSignal) =>
    pipeline.isStarted ? pipeline.wait({ ...args, signal }) : null,
  verify: (pipeline: Pipeline, args: VerifyOptions, signal: AbortSignal) => pipeline.verify({ ...args, signal }),
  reindex: (pipeline: Pipeline, { index, dropOld }: { index: string; dropOld?: boolean }, signal: AbortSignal) =>
    pipeline.reindex(index, { dropOld, signal }),
  'dead-letters.list': (pipeline: Pipeline, args: DeadLetterFilter & { limit?: number }) =>
    pipeline.deadLetters.list(args),
  'dead-letters.retry': (pipeline: Pipeline, args: DeadLetterFilter, signal: AbortSignal) =>
    pipeline.deadLetters.retry({ ...args, signal }),
  'dead-letters.drop': (pipeline: Pipeline, args: DeadLetterFilter) => pipeline.deadLetters.drop(args),
};

export type CommandName = keyof typeof commands;
export type ArgsOf<Name extends CommandName> = Parameters<(typeof commands)[Name]>[1];
export type ResultOf<Name extends CommandName> = Awaited<ReturnType<(typeof commands)[Name]>>;

export function execute(pipeline: Pipeline, name: CommandName, args: unknown, signal: AbortSignal): unknown {
  return commands[name](pipeline, args as never, signal);
}

export function controlNameOf(name: CommandName): string {
  return `pipeline.${name}`;
}

/** Answers commands on the state folder's control socket. */
export function serveCommands(pipeline: Pipeline): void {
  for (const name of Object.keys(commands) as CommandName[]) {
    pipeline.broker.control.handle(controlNameOf(name), (args, signal) => execute(pipeline, name, args, signal));
  }
}
