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
