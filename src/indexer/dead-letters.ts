import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import type { Semaphore } from '../support/condition.js';

const clearingStep = 5_000;
const maxLoggedLetters = 5;
export const maxKeptDocumentBytes = 16 << 10;
export const firstRetryMs = 2_000;
const maxRetryMs = 60 * 60 * 1000;
/** By how much the clocks of two processes may differ. */
const clockSlackMs = 30_000;

/** The letters with this reason are retried at once. */
export const outrankedReason =
  'The index holds a higher version of the document, as it does after another program has changed it.';

export interface DocumentName {
  id: string;
  routing?: string;
}

/** A document that the index does not have in its latest state, and why. */
export interface DeadLetter extends DocumentName {
  index: string;
  database: string;
  table: string;
  key: (string | null)[];
  version: number;
  /** It may quote `document`. */
  reason: string;
  /** The reason without any value, for the log. Absent where the reason has none. */
  summary?: string;
  /** The time of the latest rejection, in milliseconds since the epoch. */
  rejectedAt: number;
  /** The time from which its retries have been slowing down. `addLetters` sets this and `firstVersion`. */
  failingSince?: number;
  /** Of the first change that was rejected for this reason. */
  firstVersion?: number;
  /** The start of what the sink was given, or `null` if it was given nothing. */
  document: string;
}

/** A write that has settled its document. */
export type Settled = DocumentName & { version: number };

/** The dead letters of one index, one at most for each document. */
export interface DeadLetters {
  /** What `count` last gave, or better. */
  readonly lastCount: number;
  /** Held while some are being retried. A letter that is dropped meanwhile would come back. */
  readonly retrying: Semaphore;
  count(signal: AbortSignal): Promise<number>;
  list(signal: AbortSignal): Iterable<DeadLetter> | AsyncIterable<DeadLetter>;
  find(names: DocumentName[], signal: AbortSignal): Promise<(DeadLetter | undefined)[]>;
  /** Resolves once stored. Of `cleared`, those that have no dead letter, or a later one, are passed over. */
  update(added: DeadLetter[], cleared: Iterable<Settled>, signal: AbortSignal): Promise<void>;
}

/** Clears, in bounded steps, those for which the test holds. @returns how many */
export async function clearLetters(
  letters: DeadLetters,
  test: (letter: DeadLetter) => boolean,
  signal: AbortSignal,
): Promise<number> {
  const names: Settled[] = [];
  for await (const letter of letters.list(signal)) {
    if (test(letter)) names.push({ id: letter.id, routing: letter.routing, version: letter.version });
  }
  for (let from = 0; from < names.length; from += clearingStep) {
    await letters.update([], names.slice(from, from + clearingStep), signal);
  }
  return names.length;
}

/** No query finds a row by an id that is NULL, so a retry would take the row for gone. */
export function canBeReread({ key }: DeadLetter): boolean {
  return !key.includes(null);
}

/** Each pause is half as long as the document has been failing. */
export function dueAtOf({
  rejectedAt,
  failingSince = rejectedAt,
}: Pick<DeadLetter, 'rejectedAt' | 'failingSince'>): number {
  // A time that lies ahead is from before the clock was set back.
  if (rejectedAt > Date.now() + clockSlackMs) return 0;
  return rejectedAt + Math.min(Math.max((rejectedAt - failingSince) / 2, firstRetryMs), maxRetryMs);
}

export function summaryOf({ summary, reason }: Pick<DeadLetter, 'summary' | 'reason'>): string {
  return summary ?? reason;
}

/** Stores letters in the place of their documents' former ones, and logs those that say something new. */
export async function addLetters(
  store: DeadLetters,
  letters: DeadLetter[],
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  if (letters.length === 0) return;
  const formers = await store.find(letters, signal);
  const news: DeadLetter[] = [];
  const added = letters.map((letter, at): DeadLetter => {
    const former = formers[at];
    const isRepeated = former && summaryOf(former) === summaryOf(letter);
    if (!isRepeated) news.push(letter);
    // A rejection long before the next retry is that of a new change, which deserves quick retries of its own.
    const isRetry = former && dueAtOf(former) - letter.rejectedAt < clockSlackMs;
    return {
      ...letter,
      failingSince: (isRetry ? former.failingSince : undefined) ?? letter.rejectedAt,
      firstVersion: former?.reason === letter.reason ? (former.firstVersion ?? former.version) : letter.version,
    };
  });
  await store.update(added, [], signal);
  reportLetters(log, news);
}

export function reportLetters(log: Logger, letters: DeadLetter[]): void {
  for (const letter of letters.slice(0, maxLoggedLetters)) {
    const fields = { id: letter.id, reason: summaryOf(letter) };
    if (letter.reason === outrankedReason) log.warn(fields, 'A write was refused, and its row is read again');
    else log.error(fields, 'A document is now a dead letter');
  }
  if (letters.length > maxLoggedLetters)
    log.error({ count: letters.length - maxLoggedLetters }, 'More documents are now dead letters');
}

/** A stored letter without `firstVersion` may hold the row as it was before its transform, and values in any reason. */
export function fromStored(stored: DeadLetter): DeadLetter {
  const { reason, version, rejectedAt } = stored;
  if (stored.firstVersion !== undefined || reason === outrankedReason) return stored;
  const letter = { ...stored, failingSince: rejectedAt, firstVersion: version };
  const [opening] =
    /^(The transform failed|An expression fails on this row|A column of its id is NULL)/.exec(reason) ?? [];
  if (opening) return { ...letter, reason: `${opening}.`, document: 'null' };
  return { ...letter, summary: /^[a-z_]+(?=:)/.exec(reason)?.[0] ?? 'The sink has rejected it.' };
}

export function digestOf(...parts: (string | undefined)[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url');
}
