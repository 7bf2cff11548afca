/**
 * Guarantees that searches move from a whole index to a whole index, and never see a document go back.
 *
 * The new index is filled beside the live one, with a topic of its own. When it has caught up, the old one stops, the
 * new one catches up once more, and the alias moves in one request. Each step is recorded, so a restart goes on.
 */
import { definitionToStore, isSameDefinition } from '../config/fingerprint.js';
import type { IndexConfig } from '../config/index-config.js';
import type { TableView } from '../documents/table-view.js';
import {
  deleteIndex,
  findIndex,
  findLackingFeatures,
  replaceBehindAlias,
  type Send,
} from '../elasticsearch/indexes.js';
import { TargetIndex } from '../elasticsearch/target-index.js';
import { clearLetters } from '../indexer/dead-letters.js';
import type { Session } from '../mysql/connection/session.js';
import { askSource } from '../mysql/connection/source.js';
import { RowtideError } from '../support/errors.js';
import { namesOf } from './index-records.js';
import type { IndexRuntime } from './index-runtime.js';
import type { Run, RunContext } from './run.js';
import { SourceSurvey } from './source-survey.js';

export interface ReindexResult {
  index: string;
  /** The physical index that the name now stands for. */
  current: string;
  /** The one that it stood for, unless that was dropped. */
  kept?: string;
}

/** The new index is not fit to take over. It is kept current, for another try. */
export class SwapRefusedError extends RowtideError {}

/**
 * Creates the new index, and notes that the next run is to fill it. Doing that here keeps a mistake in the file from
 * ending a running pipeline. An index that is being built from the same definition goes on.
 */
export async function beginReindex(
  context: RunContext,
  index: IndexConfig,
  dropsOld: boolean,
  signal: AbortSignal,
): Promise<void> {
  const { records, config, client, lettersOf, log } = context;
  const { name, section } = index;
  const { owner } = config;
  const build = { source: owner.source, ...definitionToStore(index) };
  const { live = { source: owner.source, number: 0, fingerprint: '', section }, next } = records.get(name) ?? {};
  if (next && JSON.stringify(next.section) === JSON.stringify(section))
    return records.set(name, { live, next: { ...next, dropsOld } });

  const survey = async (session: Session): Promise<TableView[]> =>
    (await SourceSurvey.take(session, [index])).viewsOf(index, isSameDefinition(live, index), log);
  const views = await askSource(config.source, survey, signal, context.sourceOutage);
  if (views.length === 0) throw missingTable(name);

  const send: Send = (request) => client.firstContact(() => client.send(request, signal), signal);
  const discard = async (number: number): Promise<void> => {
    const { captureName, writeAlias } = namesOf(name, number);
    const found = await client.firstContact(
      () => findIndex((request) => client.send(request, signal), writeAlias),
      signal,
    );
    const isUnused =
      found?.metadata?.created && found.metadata.pipeline === owner.pipeline && found.aliases.length === 1;
    if (isUnused) await deleteIndex(send, found.name);
    await clearLetters(lettersOf(captureName), () => true, signal);
  };
  const number = (next ?? live).number + 1;
  // A reindex whose state folder was lost may have left one.
  await discard(number);

  const lacks = await findLackingFeatures(send);
  const targetOf = (build: number, isLive: boolean, knownUuid?: string): TargetIndex => {
    const { writeAlias } = namesOf(name, build);
    return new TargetIndex(index, { client, owner, lacks, log, writeAlias, isLive, knownUuid });
  };
  await targetOf(live.number, true, live.uuid).inspect((request) => client.request(request, signal));
  const target = targetOf(number, false);
  target.expect(views);
  await target.prepare(0, signal);
  await records.set(name, { live, next: { ...build, number, dropsOld } });
  if (next) await discard(next.number);
}

function missingTable(name: string): RowtideError {
  return new SwapRefusedError(`A table of ${name} does not exist.`, 'Create it, and reindex again.');
}

/** Waits until a new index is whole, and puts it in the place of the live one. The run has to end after that. */
export async function finishReindex(run: Run, next: IndexRuntime, signal: AbortSignal): Promise<ReindexResult> {
  const { name } = next.config;
  const live = run.runtimes.find((runtime) => runtime.isLive && runtime.config.name === name);
  if (!live) throw new Error(`${name} has no live index.`);
  await run.searchable([next], signal);
  const rejected = await next.deadLetters.count(signal);
  for await (const letter of next.deadLetters.list(signal)) {
    if ((await live.deadLetters.find([letter], signal))[0]) continue;
    throw new SwapRefusedError(
      `The new index for ${name} rejected ${rejected} documents, so searches stay on the old one.`,
      'See why with rowtide dead-letters list. Correct the file or the rows, or drop the dead letters, and reindex again.',
    );
  }
  const current = next.target.found?.name;
  if (current === undefined || next.indexCapture.views.size === 0) throw missingTable(name);

  // With the old index standing still, the new one is surely ahead of it, and no search sees a document go back.
  await live.stop(signal);
  await run.searchable([next], signal);
  const { records, client } = run.context;
  const dropsOld = records.get(name)?.next?.dropsOld ?? false;
  const send: Send = (request) => client.request(request, signal);
  const kept = await replaceBehindAlias(send, name, current, { writeAlias: live.names.writeAlias, dropsOld });
  await clearLetters(live.deadLetters, () => true, signal);
  await records.set(name, { live: next.build });
  return { index: name, current, kept };
}

/** Completes the record of a swap that a kill interrupted. */
export async function noteFinishedSwaps({ records, client }: RunContext, signal: AbortSignal): Promise<void> {
  for (const name of records.names) {
    const next = records.get(name)?.next;
    if (next?.uuid === undefined) continue;
    const found = await client.firstContact(() => findIndex((request) => client.send(request, signal), name), signal);
    if (found?.uuid === next.uuid) await records.set(name, { live: next });
  }
}
