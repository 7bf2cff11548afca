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
  const pipelines = await pipelinesOf(send, index);
  if (pipelines.length === 0) return;
  let docs = (await sample()).flatMap(({ id, routing, json, failure }): SimulatedDocument[] =>
    // Parsing would round a longer number, which a pipeline may rightly copy to the id.
    json === undefined || failure !== undefined || /\d{16}/.test(json)
      ? []
      : [{ _index: index.writeAlias, _id: id, _routing: routing, _source: JSON.parse(json) }],
  );
  for (const pipeline of pipelines) {
    if (docs.length === 0) return;
    const path = `/_ingest/pipeline/${encodeURIComponent(pipeline)}/_simulate`;
    type Answer = { docs?: ({ doc?: SimulatedDocument } | null)[] };
    const answer = await send<Answer>({ method: 'POST', path, body: { docs } }).catch(unlessRefused);
    docs = docs.flatMap((sent, at) => {
      // There is none where the pipeline drops the document, or fails on it.
      const doc = answer?.docs?.[at]?.doc;
      const field = doc && placeFields.find((name) => (doc[name] ?? '') !== (sent[name] ?? ''));
      if (!field) return doc ? { ...sent, _source: doc._source } : [];
      throw new MisplacedError(
        `The ingest pipeline ${pipeline} changes the ${field} of documents of ${index.options.name}, so Rowtide could neither find nor delete them.`,
        misplacedFix,
      );
    });
  }
}

/** In the order in which they run. */
async function pipelinesOf(send: Send, { found, options }: PipedIndex): Promise<string[]> {
  const settings =
    found?.settings ??
    new Map([...(await templatedSettings(send, options.name)), ...flattenSettings(options.settings)]);
  const names = [options.ingestPipeline ?? settings.get('default_pipeline'), settings.get('final_pipeline')];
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
