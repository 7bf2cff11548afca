import type { Pipeline } from '../pipeline.js';
import type { DeadLetterFilter } from './dead-letter-service.js';
import type { DropOptions } from './old-indexes.js';
import type { VerifyOptions } from './verify/verify.js';

/** What another process can ask of a pipeline. Arguments and results travel as JSON. */
export const commands = {
  status: (pipeline: Pipeline, _: undefined, signal: AbortSignal) => pipeline.status({ signal }),
  wait: async (pipeline: Pipeline, args: { timeoutMs?: number }, signal: AbortSignal) =>
    (await pipeline.isRunning({ signal })) ? pipeline.wait({ ...args, signal }) : null,
  verify: (pipeline: Pipeline, args: VerifyOptions, signal: AbortSignal) => pipeline.verify({ ...args, signal }),
  reindex: (pipeline: Pipeline, { index, dropOld }: { index: string; dropOld?: boolean }, signal: AbortSignal) =>
    pipeline.reindex(index, { dropOld, signal }),
  'old-indexes.list': (pipeline: Pipeline, _: undefined, signal: AbortSignal) => pipeline.oldIndexes.list({ signal }),
  'old-indexes.drop': (pipeline: Pipeline, args: DropOptions, signal: AbortSignal) =>
    pipeline.oldIndexes.drop({ ...args, signal }),
  'dead-letters.list': (pipeline: Pipeline, args: DeadLetterFilter & { limit?: number }, signal: AbortSignal) =>
    pipeline.deadLetters.read({ ...args, signal }),
  'dead-letters.retry': (pipeline: Pipeline, args: DeadLetterFilter, signal: AbortSignal) =>
    pipeline.deadLetters.retry({ ...args, signal }),
  'dead-letters.drop': (pipeline: Pipeline, args: DeadLetterFilter, signal: AbortSignal) =>
    pipeline.deadLetters.drop({ ...args, signal }),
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

/** Answers commands on the state folder's control socket. On RocketMQ there is none: commands find the leader. */
export function serveCommands(pipeline: Pipeline): void {
  if (pipeline.config.rocketmq) return;
  for (const name of Object.keys(commands) as CommandName[]) {
    pipeline.broker.control.handle(controlNameOf(name), (args, signal) => execute(pipeline, name, args, signal));
  }
}
