// What a reindex does on the sink and in the records. `Reindexer` puts the steps in order.
import { definitionToStore, isSameDefinition } from '../config/fingerprint.js';
import type { IndexConfig } from '../config/index-config.js';
import { refuseRepeatedIds } from '../comparison/id-trial.js';
import type { TableView } from '../documents/table-view.js';
import { SinkError } from '../elasticsearch/client.js';
import {
  deleteIndex,
  findIndex,
  findLackingFeatures,
  findNumbered,
  type FoundIndex,
  type Send,
} from '../elasticsearch/indexes.js';
import { TargetIndex } from '../elasticsearch/target-index.js';
import { clearLetters } from '../indexer/dead-letters.js';
import type { Session } from '../mysql/connection/session.js';
import { askSource } from '../mysql/connection/source.js';
import { RowtideError } from '../support/errors.js';
import type { RunContext } from './context.js';
import { namesOf, type Build } from './index-records.js';
import { recallLeftOut } from './recalled-columns.js';
import { SourceSurvey } from './source-survey.js';

export interface ReindexResult {
  index: string;
  /** The physical index that the name now stands for. */
  current: string;
  /** The one that it stood for, unless that was dropped. */
  kept?: string;
}

/** The build of a reindex. */
export interface NextBuild extends Build {
  /** Set if nobody asked for it: the live index did not fit. Both then follow the file. */
  isAutomatic?: true | undefined;
}

export function isAutomatic(build: NextBuild): boolean {
  return build.isAutomatic === true;
}

export function missingTable(name: string): RowtideError {
  return new RowtideError(`A table of ${name} does not exist.`, 'Create it, and reindex again.');
}

/** The record of the live index, or what stands in for it before the first start. */
export function liveBuildOf({ records }: RunContext, { name, section }: IndexConfig): Build {
  return records.get(name)?.live ?? { number: 0, fingerprint: '', section };
}

/** What a definition gives on the tables as they are now. @throws if there is no table */
export async function readViews(context: RunContext, index: IndexConfig, signal: AbortSignal): Promise<TableView[]> {
  const survey = async (session: Session): Promise<TableView[]> => {
    const hasWorked = isSameDefinition(liveBuildOf(context, index), index);
    const found = await (
      await SourceSurvey.take(session, [index], context.records.columns)
    ).viewsOf(index, hasWorked, context.log);
    if (!hasWorked) await refuseRepeatedIds(session, found);
    return found;
  };
  const views = await askSource(context.config.source, survey, signal, context.sourceOutage);
  if (views.length === 0) throw missingTable(index.name);
  return views;
}

/**
 * Creates the new index for a reindex that was asked for, and changes no record. A mistake in the file shows here.
 * @returns its build. An index that is being built from the same definition goes on.
 */
export async function createBuild(context: RunContext, index: IndexConfig, signal: AbortSignal): Promise<Build> {
  const next = context.records.get(index.name)?.next;
  const isSame =
    next && isSameDefinition(next, index) && JSON.stringify(next.section) === JSON.stringify(index.section);
  // An automatic reindex keeps the mapping of an adopted index, and this one is to replace it.
  if (isSame && !(isAutomatic(next) && index.adopt)) return next;
  // The new definition may name a table by a new name.
  const live = isSameDefinition(liveBuildOf(context, index), index)
    ? undefined
    : await lookUp(context, index.name, signal);
  if (live?.metadata?.leftOut)
    recallLeftOut(context.records.columns, await readViews(context, index, signal), live, false);
  return createIndex(context, index, await readViews(context, index, signal), false, signal);
}

/** @param keepsAdopted whether an adopted index passes its mapping on, as any other does that its user has made */
export async function createIndex(
  context: RunContext,
  index: IndexConfig,
  views: TableView[],
  keepsAdopted: boolean,
  signal: AbortSignal,
): Promise<Build> {
  const { records, config, client, log } = context;
  const { name } = index;
  const { owner } = config;
  const live = liveBuildOf(context, index);
  const next = records.get(name)?.next;

  // A state folder that was lost may have used these numbers: for a reindex that it left, or for the live index.
  let number = (next ?? live).number + 1;
  while (!(await discardBuild(context, name, number, signal))) number++;

  const send: Send = (request) => client.firstContact(() => client.send(request, signal), signal);
  const lacks = await findLackingFeatures(send);
  const targetOf = (build: number, isLive: boolean, known?: Build): TargetIndex => {
    const { writeAlias } = namesOf(name, build);
    const adopt = index.adopt && (isLive || !keepsAdopted);
    return new TargetIndex({ ...index, adopt }, { client, claim: { owner, known }, lacks, log, writeAlias, isLive });
  };
  await targetOf(live.number, true, live).inspect((request) => client.request(request, signal));
  const target = targetOf(number, false);
  target.expect(views);
  await target.prepare(0, signal);
  return { ...definitionToStore(index), number };
}

/** Deletes the index of a reindex that was given up. @returns false if its write alias is on an index that is in use */
export async function discardBuild(
  context: RunContext,
  name: string,
  number: number,
  signal: AbortSignal,
): Promise<boolean> {
  const { config, client, lettersOf } = context;
  const { captureName, writeAlias } = namesOf(name, number);
  const found = await lookUp(context, writeAlias, signal);
  if (found) {
    const isUnused =
      found.metadata?.created && found.metadata.pipeline === config.owner.pipeline && found.aliases.length === 1;
    if (!isUnused) return false;
    await deleteIndex((request) => client.request(request, signal), found.name);
  }
  await clearLetters(lettersOf(captureName), () => true, signal);
  return true;
}

/** Completes the record of a swap that a kill interrupted. */
export async function noteFinishedSwaps(context: RunContext, signal: AbortSignal): Promise<void> {
  const { records, log } = context;
  for (const name of records.names) {
    const { live, next } = records.get(name) ?? {};
    if (!live || next?.uuid === undefined || (await lookUp(context, name, signal))?.uuid !== next.uuid) continue;
    if (live.uuid !== next.uuid) {
      if (next.dropsOld) await dropReplaced(context, name, live, signal);
      await records.set(name, { live: next });
    } else {
      log.warn(
        { index: name, fix: 'Reindex again.' },
        'A reindex had taken the live index for its new one, and is given up',
      );
      await records.set(name, { live: { ...live, uuid: '' } });
    }
  }
}

async function dropReplaced(context: RunContext, name: string, old: Build, signal: AbortSignal): Promise<void> {
  const send: Send = (request) => context.client.request(request, signal);
  // On RocketMQ, the record forgets the UUID when writes to the index end.
  const uuids = [old.uuid, old.claimed?.uuid, old.histories?.uuid];
  for (const found of await findNumbered(send, name)) {
    if (!uuids.includes(found.uuid) || found.aliases.length > 0) continue;
    await deleteIndex((request) => context.client.send(request, signal), found.name).catch((error: unknown) => {
      if (!(error instanceof SinkError)) throw error;
      const fix = 'Run: rowtide old-indexes drop FILE --all';
      context.log.warn({ index: name, reason: error.message, fix }, 'The index that a reindex has replaced is left');
    });
  }
}

export function lookUp({ client }: RunContext, name: string, signal: AbortSignal): Promise<FoundIndex | undefined> {
  return client.firstContact(() => findIndex((request) => client.send(request, signal), name), signal);
}
