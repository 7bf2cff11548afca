import { withoutCredentials } from './redact.js';
import { systemFaultOf } from './system-errors.js';

/** A fault that the operator can act on. It is shown as its cause and its fix, with no stack trace. */
export class RowtideError extends Error {
  override readonly name: string = 'RowtideError';

  constructor(
    readonly problem: string,
    readonly fix: string,
    options?: ErrorOptions,
  ) {
    super(`${problem}\n${fix}`, options);
  }
}

/** Something that works, in a way or at a cost that its owner should know of. */
export interface Advice {
  problem: string;
  fix: string;
}

/** A wrong call or a wrong pipeline file: exit status 2. */
export class UsageError extends RowtideError {
  override readonly name: string = 'UsageError';
}

export function messageOf(error: unknown): string {
  // A refused connection to a name with several addresses has an empty message, and the causes inside.
  if (error instanceof AggregateError && error.message === '') return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** @param what the stored thing, as the subject of a sentence */
export function unreadableFormat(what: string, found: number, known: number): RowtideError {
  return new RowtideError(
    `${what} has format ${found}, and this Rowtide reads format ${known}.`,
    'Run the release that wrote it, or a later one.',
  );
}

/** An error of a command, for the process that gave the command. Plain data. */
export interface RemoteError extends Advice {
  isUsage: boolean;
}

/** @param where names the process that carried the command out */
export function remoteErrorOf(given: unknown, where: string): RemoteError {
  const error = explainSystemError(given);
  if (error instanceof RowtideError)
    return { problem: error.problem, fix: error.fix, isUsage: error instanceof UsageError };
  return {
    problem: `The command failed in ${where}: ${messageOf(error)}`,
    fix: 'See the log of that process.',
    isUsage: false,
  };
}

/**
 * Gives a refusal by the operating system its cause and fix. Any other error is returned as it is.
 * @param dir the folder in which it happened, since an error of an open file names no path
 */
export function explainSystemError(error: unknown, dir?: string): unknown {
  const fault = systemFaultOf(error);
  const place = fault && (dir ?? (error as NodeJS.ErrnoException).path);
  if (!fault || place === undefined) return error;
  return new RowtideError(
    `${place} cannot be used: ${fault.cause}.`,
    `${fault.fix} Rowtide then goes on where it stopped.`,
    {
      cause: error,
    },
  );
}

/** What to tell the operator of any error. One that has no fix of its own is a bug. */
export function adviceOn(given: unknown): Advice {
  const error = explainSystemError(given);
  if (error instanceof RowtideError) return { problem: error.problem, fix: error.fix };
  return {
    problem: `Rowtide has a bug: ${withoutCredentials(messageOf(error))}`,
    fix: 'Please report it, with the log.',
  };
}
