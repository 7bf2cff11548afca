/**
 * Says how many of an index's documents would be deleted or overwritten if it were made equal to its tables.
 *
 * It takes documents at random, and looks each up in the tables. So the answer costs the same at any size of index. A
 * small sample settles the usual case, in which next to nothing would be harmed. Otherwise a large one is taken, which
 * is the whole index up to 10,000 documents. It changes nothing.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { IndexConfig } from '../config/index-config.js';
import { differingFields, isPlainObject } from '../documents/difference.js';
import type { DocumentKeys } from '../documents/document-keys.js';
import { getDocuments } from '../elasticsearch/documents.js';
import { refresh, sampleIds, type Hit } from '../elasticsearch/id-walk.js';
import type { FoundIndex, Send } from '../elasticsearch/indexes.js';
import { pipelinesOf, throughPipelines } from '../elasticsearch/ingest-pipeline.js';
import { sourceFormOf } from '../elasticsearch/stored-form.js';
import { parseExactly } from '../support/exact-json.js';
import { isTooMany, type Counted, type Harm, type HarmedDocument } from './brake-state.js';
import type { AskSource, BuiltDocument } from './built-documents.js';
import { Comparison, type Verdict } from './comparison.js';
import { RowFinder } from './row-finder.js';

const smallSample = 1_000;
const largeSample = 10_000;
/** A small sample of an index that would lose a fifth shows less than half of that once in many billion times. */
const sampleMargin = 2;
const pageDocuments = 1_000;
const maxExamples = 5;
const maxExampleFields = 5;
/** A field that is filled from the clock may have whole seconds only. */
const clockTickMs = 1_000;

export interface HarmSubject {
  index: IndexConfig;
  found: FoundIndex;
  /** The index that is to take its place. What that one lacks is deleted, whatever the tables hold. */
  successor?: string;
  views: DocumentKeys[];
  counted: Counted;
  ask: AskSource;
  send: Send;
}

export interface Suspect extends HarmedDocument {
  /** Of an overwritten document: what its row gives, where that may come out differently each time. */
  json?: string;
}

type Named = Pick<Hit, 'id' | 'routing'>;

/** Finds those of some documents that would be harmed. */
export type Look = (documents: Named[]) => Promise<Suspect[]>;

/** @param confirm asked only where the harm seems too much, to rule out what a running pipeline accounts for */
export async function measureHarm(
  subject: HarmSubject,
  confirm: (suspects: Suspect[], look: Look) => Promise<Suspect[]>,
): Promise<Harm> {
  const { found, send } = subject;
  const look = lookAt(subject);
  const limit = Number(found.settings.get('max_result_window') ?? Infinity);
  await refresh(send, found.name);
  let { hits, total } = await sampleIds(send, found.name, Math.min(smallSample, limit));
  let suspects = await look(hits);
  if (hits.length < total && isTooMany(sampleMargin * suspects.length, hits.length)) {
    ({ hits, total } = await sampleIds(send, found.name, Math.min(largeSample, limit)));
    suspects = await look(hits);
  }
  if (isTooMany(suspects.length, hits.length)) suspects = await confirm(suspects, look);

  const ofKind = (kind: Suspect['kind']): Suspect[] => suspects.filter((each) => each.kind === kind);
  const [deleted, overwritten] = [ofKind('deleted'), ofKind('overwritten')];
  const scaled = ({ length }: Suspect[]): number => length && Math.round((length * total) / hits.length);
  const examples = [...overwritten.slice(0, Math.max(2, maxExamples - deleted.length)), ...deleted];
  return {
    documents: total,
    deleted: scaled(deleted),
    overwritten: scaled(overwritten),
    isEstimate: hits.length < total,
    examples: examples
      .slice(0, maxExamples)
      .map(({ kind, id, routing, fields }) => ({ kind, id, routing, fields: fields?.slice(0, maxExampleFields) })),
  };
}

/** Looks again, and leaves out what differs only in fields that come out differently each time, such as a time of day. */
export async function steadyAmong(suspects: Suspect[], look: Look): Promise<Suspect[]> {
  const earlier = new Map(suspects.map(({ id, json }) => [id, json]));
  if (suspects.some(({ json }) => json !== undefined)) await sleep(clockTickMs);
  return (await look(suspects)).filter(({ id, json, fields }) => !isUnsteady(earlier.get(id), json, fields));
}

/** @param fields those in which a document differs from its row, which has given `earlier` and then `later` */
export function isUnsteady(earlier: string | undefined, later: string | undefined, fields: string[] = []): boolean {
  if (earlier === undefined || later === undefined || earlier === later || fields.length === 0) return false;
  const changing = differingFields(parseExactly(earlier), parseExactly(later));
  return fields.every((field) => changing.includes(field));
}

/** Of the fields in which a document differs from its row, those that the row gives. */
export function changedFields(row: BuiltDocument, verdict: Verdict): string[] {
  const added = fieldsBeyond(row, verdict).map(([path]) => path);
  return verdict.difference?.fields?.filter((field) => !added.includes(field)) ?? [];
}

/** The fields that have a value in a document, and that its row does not give at all. */
function lostFields(row: BuiltDocument, verdict: Verdict): string[] {
  return fieldsBeyond(row, verdict).flatMap(([path, value]) => (value === null ? [] : path));
}

function fieldsBeyond(
  { json = '{}' }: BuiltDocument,
  { stored, difference }: Verdict,
): [path: string, value: unknown][] {
  const beyond = (has: unknown, gives: unknown, prefix: string): [string, unknown][] =>
    isPlainObject(has) && isPlainObject(gives)
      ? Object.entries(has).flatMap(([name, value]) =>
          Object.hasOwn(gives, name) ? beyond(value, gives[name], `${prefix}${name}.`) : [[prefix + name, value]],
        )
      : [];
  return difference?.kind === 'stale' ? beyond(JSON.parse(stored?.json ?? '{}'), JSON.parse(json), '') : [];
}

function lookAt({ index, found, successor, views, counted, ask, send }: HarmSubject): Look {
  const rows = new RowFinder(index, views, ask);
  const pipelines = pipelinesOf(found.settings, index);
  const comparison = new Comparison(index, found, send, sourceFormOf(found));
  const isCompared = comparison.form.extent !== 'nothing';
  const isVerbatim = isCompared && pipelines.length === 0;
  const mayVary = index.transform !== undefined || index.document.allowStale || pipelines.length > 0;
  // The audit finds no stale document in an index that changes what it is given.
  const countsChanges = counted !== 'nothing' && (isVerbatim || counted !== 'overwrites');

  const overwriteOf = (row: BuiltDocument, verdict: Verdict): Suspect[] => {
    const suspect: Suspect = { kind: 'overwritten', id: row.id, routing: row.routing };
    if (!isCompared || row.failure !== undefined) return counted === 'all but the proven' ? [suspect] : [];
    let fields = verdict.difference?.fields ?? [];
    // Logstash adds @timestamp and @version to every document.
    if (counted === 'lost fields') fields = lostFields(row, verdict).filter((field) => !field.startsWith('@'));
    // A pipeline that could not be tried may have added fields.
    else if (!isVerbatim) fields = changedFields(row, verdict);
    return fields.length > 0 ? [{ ...suspect, fields, json: mayVary ? row.json : undefined }] : [];
  };

  const orphansAmong = async (page: Named[]): Promise<Named[]> => {
    if (successor === undefined) return (await rows.lookUp(page)).orphans;
    const stored = await getDocuments(send, successor, page, false);
    return page.filter(({ routing }, at) => !stored[at] || stored[at].routing !== routing);
  };

  const lookAtPage = async (page: Named[]): Promise<Suspect[]> => {
    const orphans = new Set(await orphansAmong(page));
    const overwrites: Suspect[] = [];
    const kept = countsChanges || pipelines.length > 0 ? page.filter((each) => !orphans.has(each)) : [];
    for await (const given of rows.build(kept)) {
      const built = await throughPipelines(send, pipelines, found.name, given);
      for (const row of built) if (row.json === undefined && successor === undefined) orphans.add(row);
      const verdicts = countsChanges ? await comparison.judgeRows(built) : [];
      overwrites.push(...verdicts.flatMap((verdict, at) => (built[at]!.json ? overwriteOf(built[at]!, verdict) : [])));
    }
    const extra = await comparison.findExtra([...orphans]);
    return [...extra.map(({ id, routing }): Suspect => ({ kind: 'deleted', id, routing })), ...overwrites];
  };

  return async (documents) => {
    const suspects: Suspect[] = [];
    for (let from = 0; from < documents.length; from += pageDocuments)
      suspects.push(...(await lookAtPage(documents.slice(from, from + pageDocuments))));
    return suspects;
  };
}
