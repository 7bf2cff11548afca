/**
 * Measures the harm of bulk work on a running pipeline, and guarantees that a change which is on its way is not counted.
 *
 * Where the harm seems too much, the documents in question are looked at again, between two moments at which the
 * pipeline has caught up. Those for which something was published meanwhile are left out, and so are the old
 * documents of dead letters.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Capture } from '../capture/capture.js';
import type { IndexCapture } from '../capture/index-capture.js';
import { noHarm, type Counted, type Harm } from '../comparison/brake-state.js';
import type { AskSource } from '../comparison/built-documents.js';
import { measureHarm, steadyAmong, type Look, type Suspect } from '../comparison/harm.js';
import type { Config } from '../config/config.js';
import type { IndexConfig } from '../config/index-config.js';
import { isIndexMissing, isSinkUnavailable, type SearchClient } from '../elasticsearch/client.js';
import type { FoundIndex, Send } from '../elasticsearch/indexes.js';
import type { TargetIndex } from '../elasticsearch/target-index.js';
import type { DeadLetters } from '../indexer/dead-letters.js';
import type { IndexSync } from '../indexer/index-sync.js';
import type { FairSlots } from '../support/fair-slots.js';
import { firstOf } from '../support/task-group.js';
import type { IndexRecords } from './index-records.js';
import { surveyKeys } from './source-survey.js';
import { HeldError } from './supervisor.js';

const outagePollMs = 1_000;

export interface WeighingContext {
  config: Config;
  client: SearchClient;
  slots: FairSlots;
  records: IndexRecords;
  capture(): Capture;
}

export interface WeighedIndex {
  readonly config: IndexConfig;
  readonly target: TargetIndex;
  readonly indexCapture: IndexCapture;
  readonly deadLetters: DeadLetters;
  readonly sync: IndexSync;
  readonly log: Logger;
  applied(signal: AbortSignal): Promise<void>;
}

export interface Question {
  /** Whose definition gives the rows. */
  runtime: WeighedIndex;
  /** Whose documents are at stake. It is that runtime's own index, or the one that it is to replace. */
  found: FoundIndex;
  successor?: string;
  counted: Counted;
  /** Resolves when the changes that the stream has read by now have reached that index, as far as they can. */
  catchUp(signal: AbortSignal): Promise<void>;
}

export async function weigh(question: Question, context: WeighingContext, signal: AbortSignal): Promise<Harm> {
  const { runtime, found, successor, counted } = question;
  const { config: index, indexCapture, log } = runtime;
  const capture = context.capture();
  // Nothing is ever deleted for a table that is missing. But a server that lacks it is no copy.
  if (!(await capture.hasTables(indexCapture, signal)) && counted !== 'all but the proven') return noHarm;

  const ask: AskSource = (query) => capture.askRetrying(query, signal, indexCapture.outage);
  const send = senderOf(runtime, context, signal);
  const measure = async (): Promise<Harm> => {
    const views = await ask((session) => surveyKeys(session, index, context.records.columns, true, log));
    const subject = { index, found, successor, views, counted, ask, send };
    return measureHarm(subject, (suspects, look) => confirm(question, suspects, look, signal));
  };
  try {
    return await context.slots.use(runtime, (timed) => timed(measure()), signal);
  } catch (error) {
    if (isIndexMissing(error)) return noHarm;
    throw error;
  }
}

/** Waits out an outage of the index. */
export function senderOf({ target }: WeighedIndex, { client }: WeighingContext, signal: AbortSignal): Send {
  return (request) => target.outage.retry(() => client.send(request, signal), isSinkUnavailable, signal);
}

/** It does not wait for a resync, which is waiting for the brake. */
export async function catchUp(
  { indexCapture, sync }: WeighedIndex,
  capture: Capture,
  signal: AbortSignal,
): Promise<void> {
  if (indexCapture.isMuted) return;
  await capture.caughtUp(signal);
  await Promise.all([indexCapture.owed.rereadsPaid(signal), capture.visible(signal)]);
  await capture.flush(signal);
  await sync.settled(signal);
}

/** The index that a reindex replaces may be blocked or held, which is often why it is replaced. */
export function catchUpIfAble(runtime: WeighedIndex, capture: Capture, signal: AbortSignal): Promise<void> {
  const applied = async (own: AbortSignal): Promise<void> => {
    await capture.caughtUp(own);
    await runtime.applied(own).catch((error: unknown) => {
      if (!(error instanceof HeldError)) throw error;
    });
  };
  return firstOf(signal, applied, async (own) => {
    do await sleep(outagePollMs, undefined, { signal: own });
    while (!runtime.target.outage.current && !runtime.indexCapture.outage.current);
  });
}

async function confirm(question: Question, suspects: Suspect[], look: Look, signal: AbortSignal): Promise<Suspect[]> {
  const { indexCapture, deadLetters } = question.runtime;
  const undisturbed = new Set(suspects.map(({ id }) => id));
  const observe = (id: string): void => void undisturbed.delete(id);
  indexCapture.observers.add(observe);
  try {
    await question.catchUp(signal);
    const steady = await steadyAmong(suspects, look);
    await question.catchUp(signal);
    const letters = await deadLetters.find(steady, signal);
    return steady.filter(({ id, kind }, at) => (letters[at] ? kind === 'deleted' : undisturbed.has(id)));
  } finally {
    indexCapture.observers.delete(observe);
  }
}
