import { randomInt, randomUUID } from 'node:crypto';
import type { TableView } from '../documents/table-view.js';
import { RowtideError } from '../support/errors.js';
import { matchesWildcard } from '../support/wildcard.js';
import { Bulk } from './bulk.js';
import { pathOf, SinkError, sinkErrorOf, type ServerError, type SinkRequest } from './client.js';
import { wantedProperties } from './generated-mapping.js';
import { isGenerated, type FoundIndex, type Send } from './indexes.js';
import { flattenSettings } from './mappings.js';
import { dataStreamRefusal, type IndexOptions } from './target-index.js';

// What `check` can learn from the sink without writing to it. Not every server or account can ask these questions,
// and then the first write of `run` has the last word.

const neededPrivileges = ['manage', 'read', 'write'];
/** `run` does without these where the server refuses them, so they must not fail a trial. */
const optionalFeatures = new Set(['unsigned_long', 'similarity', 'dense_vector', 'knn_vector']);
const fieldLimit = 'mapping.total_fields.limit';

function unlessRefused(error: unknown): undefined {
  if (error instanceof SinkError && error.status !== 0) return undefined;
  throw error;
}

export async function checkPrivileges(send: Send, index: string): Promise<void> {
  const body = { index: [{ names: [index, `${index}-*`], privileges: neededPrivileges }] };
  const answer = await send<{ index?: Record<string, Record<string, boolean>> }>({
    method: 'POST',
    path: '/_security/user/_has_privileges',
    body,
  }).catch(unlessRefused);
  const granted = Object.values(answer?.index ?? {});
  const lacking = neededPrivileges.filter((privilege) => granted.some((each) => each[privilege] === false));
  if (lacking.length === 0) return;
  throw new RowtideError(
    `The sink's account lacks ${lacking.join(' and ')} on ${index}*.`,
    `Give the account the index privileges manage, read and write on ${index}*.`,
  );
}

/**
 * Makes each kind of request that `run` and `reindex` make, to an index that does not exist and in a way that cannot
 * create it. The server asks for privileges first, so any other refusal is a pass.
 */
export async function tryRequests(send: Send, name: string): Promise<void> {
  const index = `${name}-000000`;
  const bulk = new Bulk([{ id: 'trial', version: 1 }]);
  const requests: SinkRequest[] = [
    { method: 'PUT', path: pathOf(index), body: { settings: { number_of_shards: 0 } } },
    { method: 'PUT', path: pathOf(index, '_mapping'), body: { properties: {} } },
    { method: 'POST', path: '/_aliases', body: { actions: [{ add: { index, alias: `${name}-rowtide` } }] } },
    { method: 'POST', path: pathOf(index, '_bulk'), query: { require_alias: true }, ndjson: bulk.body(0, 1) },
    // OpenSearch looks at the items of a bulk only once they have an index.
    { method: 'PUT', path: pathOf(index, '_doc', 'trial'), query: { require_alias: true }, body: {} },
    { method: 'DELETE', path: pathOf(index, '_doc', 'trial') },
    { method: 'POST', path: pathOf(index, '_mget'), body: { ids: ['trial'] } },
    { method: 'POST', path: pathOf(index, '_refresh') },
    { method: 'POST', path: pathOf(index, '_search') },
    { method: 'GET', path: pathOf(index, '_stats', 'docs') },
  ];
  type Answer = { items?: Record<string, { status: number; error?: ServerError }>[] };
  for (const request of requests) {
    const { items = [] } = await send<Answer>(request).catch((error: unknown): Answer => {
      if (error instanceof SinkError && ![0, 401, 403].includes(error.status)) return {};
      throw error;
    });
    const denied = items.flatMap((item) => Object.values(item)).find(({ status }) => status === 403);
    if (denied) throw sinkErrorOf(denied.status, denied.error);
  }
}

/** Only the matching template of the highest priority applies. */
export async function checkTemplates(send: Send, name: string): Promise<void> {
  type Listed = { name: string; index_template: { index_patterns: string[]; priority?: number; data_stream?: object } };
  const filter_path = 'index_templates.name,index_templates.index_template.index_patterns,*.*.priority,*.*.data_stream';
  const request = { method: 'GET', path: '/_index_template', query: { filter_path } } as const;
  const { index_templates: all = [] } =
    (await send<{ index_templates?: Listed[] }>(request).catch(unlessRefused)) ?? {};
  const [applied] = all
    .filter(({ index_template }) =>
      index_template.index_patterns.some((pattern) => matchesWildcard(pattern, `${name}-000001`)),
    )
    .sort((a, b) => (b.index_template.priority ?? 0) - (a.index_template.priority ?? 0));
  if (applied?.index_template.data_stream) throw dataStreamRefusal(name, `it is ${applied.name}.`);
}

/**
 * Has the server build the mapping of a new index, as that of a template which it then forgets.
 * @param found the index as it is. If its user has made it, the file may name analyzers that it has
 */
export async function tryMapping(
  send: Send,
  index: IndexOptions,
  views: TableView[],
  found?: FoundIndex,
): Promise<void> {
  const { name, mappings, settings } = index;
  if (views.length === 0 || Object.keys({ ...mappings, ...settings }).length === 0) return;
  const hasOwnAnalyzers =
    found && !isGenerated(found) && [...found.settings.keys()].some((setting) => setting.startsWith('analysis.'));
  if (hasOwnAnalyzers || !(await standsAlone(send, name))) return;

  const room = flattenSettings(settings).has(fieldLimit) ? {} : { [`index.${fieldLimit}`]: 100_000 };
  const template = {
    settings: { ...room, ...settings },
    mappings: { ...mappings, properties: wantedProperties(views, mappings, optionalFeatures) },
  };
  // Overlapping templates may not share a priority.
  const body = { index_patterns: [randomUUID()], priority: randomInt(2 ** 20, 2 ** 30), template };
  try {
    await send({ method: 'POST', path: '/_index_template/_simulate', body });
  } catch (error) {
    if (!(error instanceof SinkError) || error.status !== 400) return unlessRefused(error);
    // The outer reasons are about the template, which the user knows nothing of.
    const reason = error.message.replace(/^.*\[simulate_template_[^\]]*\](?: invalid, cause|:)? /s, '');
    throw new RowtideError(
      `The sink refuses the mapping or the settings of ${name}: ${reason}`,
      `Correct ${index.at(Object.keys(mappings).length > 0 ? 'mappings' : 'settings')}`,
    );
  }
}

/** Whether it is certain that no template of the server's gives the index an analyzer that its mapping may name. */
async function standsAlone(send: Send, name: string): Promise<boolean> {
  const answers = await Promise.all([
    send<object>({
      method: 'POST',
      path: `/_index_template/_simulate_index${pathOf(`${name}-000001`)}`,
      query: { filter_path: 'template.settings.index.analysis' },
    }),
    send<object>({ method: 'GET', path: '/_template', query: { filter_path: '*.settings.index.analysis' } }),
  ]).catch(unlessRefused);
  return answers?.every((answer) => Object.keys(answer).length === 0) ?? false;
}
