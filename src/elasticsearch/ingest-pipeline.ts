// What the sink can tell of an index's ingest pipelines before anything is written. Asking takes a cluster privilege
// that writing does not, so placement.ts has the last word.
import { RowtideError } from '../support/errors.js';
import { pathOf, SinkError } from './client.js';
import type { FoundIndex, Send } from './indexes.js';
import { flattenSettings } from './mappings.js';

/** An ingest pipeline puts documents where Rowtide would neither find nor delete them. */
export class MisplacedError extends RowtideError {}

export const misplacedFix =
  "Make the ingest pipeline leave _id, _routing and _index alone. To choose those, use the index's name, id and routing in the pipeline file.";

interface PipedIndex {
  readonly writeAlias: string;
  readonly found: FoundIndex | undefined;
  readonly options: { name: string; settings: object; ingestPipeline?: string; at(key: string): string };
}

interface SampledDocument {
  id: string;
  routing?: string;
  json?: string;
  failure?: string;
}

interface SimulatedDocument {
  _index?: string;
  _id?: string;
  _routing?: string;
  _source?: unknown;
}

const placeFields = ['_index', '_id', '_routing'] as const;

export async function checkIngestPipeline(send: Send, index: PipedIndex['options']): Promise<void> {
  if (index.ingestPipeline === undefined) return;
  try {
    await send({ method: 'GET', path: `/_ingest/pipeline/${encodeURIComponent(index.ingestPipeline)}` });
  } catch (error) {
    if (error instanceof SinkError && error.status === 403) return;
    if (!(error instanceof SinkError) || error.status !== 404) throw error;
    throw new RowtideError(
      `The sink has no ingest pipeline ${index.ingestPipeline}.`,
      `Create it, or correct ${index.at('pipeline')}`,
    );
  }
}

/**
 * Has the sink simulate each of the index's ingest pipelines on some of its documents.
 * @param sample is called only if there is such a pipeline
 * @throws MisplacedError
 */
export async function refuseMisplacing(
  send: Send,
  index: PipedIndex,
  sample: () => Promise<SampledDocument[]>,
): Promise<void> {
  const { found, options, writeAlias } = index;
  const pipelines = pipelinesOf(found?.settings ?? (await templatedSettings(send, options.name)), options);
  if (pipelines.length === 0) return;
  // Parsing would round a longer number, which a pipeline may rightly copy to the id.
  const documents = (await sample()).filter(({ json = '' }) => !/\d{16}/.test(json));
  for await (const { pipeline, sent, doc } of simulate(send, pipelines, writeAlias, documents)) {
    const place: SimulatedDocument = { _index: writeAlias, _id: sent.id, _routing: sent.routing };
    const field = doc && placeFields.find((name) => (doc[name] ?? '') !== (place[name] ?? ''));
    if (!field) continue;
    throw new MisplacedError(
      `The ingest pipeline ${pipeline} changes the ${field} of documents of ${options.name}, so Rowtide could neither find nor delete them.`,
      misplacedFix,
    );
  }
}

/**
 * What the index would store of these documents. One that a pipeline drops has no `json`. One on which it fails, or
 * that the account may not try, stays as it was.
 */
export async function throughPipelines<Document extends SampledDocument>(
  send: Send,
  pipelines: string[],
  index: string,
  documents: Document[],
): Promise<Document[]> {
  const results = new Map<Document, string | undefined>();
  for await (const { sent, doc } of simulate(send, pipelines, index, documents))
    results.set(sent, doc && JSON.stringify(doc._source));
  return documents.map((each) => (results.has(each) ? { ...each, json: results.get(each) } : each));
}

/** Gives what each pipeline makes of each document, until one drops it, which leaves no `doc`, or fails on it. */
async function* simulate<Document extends SampledDocument>(
  send: Send,
  pipelines: string[],
  index: string,
  documents: Document[],
): AsyncGenerator<{ pipeline: string; sent: Document; doc: SimulatedDocument | undefined }> {
  type Answer = { docs?: ({ doc?: SimulatedDocument } | null)[] };
  let left = documents.flatMap((sent) =>
    sent.json === undefined || sent.failure !== undefined ? [] : { sent, source: JSON.parse(sent.json) as unknown },
  );
  for (const pipeline of pipelines) {
    if (left.length === 0) return;
    const path = `/_ingest/pipeline/${encodeURIComponent(pipeline)}/_simulate`;
    const docs = left.map(({ sent, source }) => ({
      _index: index,
      _id: sent.id,
      _routing: sent.routing,
      _source: source,
    }));
    const answer = await send<Answer>({ method: 'POST', path, body: { docs } }).catch(unlessRefused);
    const results = left.map(({ sent }, at) => ({ sent, result: answer?.docs?.[at] }));
    for (const { sent, result } of results)
      if (result === null || result?.doc) yield { pipeline, sent, doc: result?.doc };
    left = results.flatMap(({ sent, result }) => (result?.doc ? { sent, source: result.doc._source } : []));
  }
}

/** Those that will run once the file's settings are in force over these, in their order. */
export function pipelinesOf(given: Map<string, string>, options: PipedIndex['options']): string[] {
  return pipelinesIn(new Map([...given, ...flattenSettings(options.settings)]), options.ingestPipeline);
}

/** @param named the one that the pipeline file names, which takes the place of the default one */
export function pipelinesIn(settings: Map<string, string> | undefined, named: string | undefined): string[] {
  const names = [named ?? settings?.get('default_pipeline'), settings?.get('final_pipeline')];
  return names.flatMap((name) => (name === undefined || name === '_none' ? [] : name));
}

async function templatedSettings(send: Send, name: string): Promise<Map<string, string>> {
  const answer = await send<{ template?: { settings?: object } }>({
    method: 'POST',
    path: `/_index_template/_simulate_index${pathOf(`${name}-000001`)}`,
    query: { filter_path: 'template.settings.index.*_pipeline' },
  }).catch(unlessRefused);
  return flattenSettings(answer?.template?.settings ?? {});
}

function unlessRefused(error: unknown): undefined {
  if (error instanceof SinkError && error.status !== 0) return undefined;
  throw error;
}
