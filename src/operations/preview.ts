import { pino } from 'pino';
import { indexNamed, type Definitions } from '../config/config.js';
import type { IndexConfig } from '../config/index-config.js';
import { ColumnHistory, type TableHistory } from '../documents/column-history.js';
import { DocumentKeys } from '../documents/document-keys.js';
import type { TableView } from '../documents/table-view.js';
import type { Mapping } from '../elasticsearch/mappings.js';
import { wantedProperties } from '../elasticsearch/generated-mapping.js';
import { documentId, keyOfDocument } from '../model/id.js';
import { explainWithoutWaiting } from '../mysql/connection/source-errors.js';
import { Source } from '../mysql/connection/source.js';
import { quoteTable } from '../mysql/query/sql.js';
import { mappingAdvice, tryTransform } from '../runtime/mapping-advice.js';
import { SourceSurvey } from '../runtime/source-survey.js';
import type { Advice } from '../support/errors.js';
import { parseExactly } from '../support/exact-json.js';
import { buildDocuments, sampleDocuments, type AskSource, type BuiltDocument } from '../comparison/built-documents.js';
import { refuseRepeatedIds } from '../comparison/id-trial.js';
import { binaryAdvice, sampledDocuments, secretAdvice } from './check/field-advice.js';
import { keyAdvice } from './check/key-advice.js';
import { followedTables, type FollowedTable } from './followed-tables.js';

export interface PreviewOptions {
  /** Default: all. */
  index?: string;
  id?: string;
  /** How many documents of each index. */
  limit: number;
  /** From the state of a pipeline that has run. */
  columns?: TableHistory[];
}

export interface IndexPreview {
  index: string;
  tables: FollowedTable[];
  /** Numbers in `document` keep their digits, for lossless-json's `stringify`. */
  documents: { id: string; routing?: string; document: unknown }[];
  /** Why there is no document, where there is none. */
  absence?: string;
  mappings: Mapping;
  warnings: Advice[];
}

/** Shows what definitions give on the tables as they are. It asks only the source, and writes nothing. */
export async function preview(
  config: Definitions,
  options: PreviewOptions,
  signal: AbortSignal,
): Promise<IndexPreview[]> {
  const indexes = options.index === undefined ? config.indexes : [indexNamed(config, options.index)];
  const source = new Source(config.source);
  const ask: AskSource = (task) => source.use(task, signal);
  const previews: IndexPreview[] = [];
  try {
    for (const index of indexes) previews.push(await previewIndex(ask, index, options));
    return previews;
  } catch (error) {
    signal.throwIfAborted();
    throw explainWithoutWaiting(error, config.source.connection);
  } finally {
    source.close();
  }
}

async function previewIndex(
  ask: AskSource,
  index: IndexConfig,
  { id, limit, columns }: PreviewOptions,
): Promise<IndexPreview> {
  const { views, tables, warnings } = await ask(async (session) => {
    const survey = await SourceSurvey.take(session, [index], new ColumnHistory(columns));
    const views = await survey.viewsOf(index, false, pino({ enabled: false }));
    await refuseRepeatedIds(session, views);
    const warnings: Advice[] = [];
    for (const view of views) {
      warnings.push(
        ...secretAdvice(view),
        ...(await binaryAdvice(session, view)),
        ...(await keyAdvice(session, index, view)),
      );
    }
    if (survey.server.hidesCascades) await survey.readAncestors();
    return { views, warnings, tables: followedTables(views, survey) };
  });
  const allKeys = views.map((view) => new DocumentKeys(view, index.ids));
  const sampleSize = Math.max(id === undefined ? limit : 0, index.transform ? sampledDocuments : 0);
  const sample = sampleSize === 0 ? [] : await sampleDocuments(ask, index, allKeys, sampleSize);
  const found = id === undefined ? sample : await documentsWithId(ask, index, allKeys, id);
  const shown = found.filter(({ json, failure }) => json !== undefined && failure === undefined).slice(0, limit);

  const tried = [...new Map([...sample, ...found].map((built) => [built.id, built])).values()];
  const { properties, advice } = tryTransform(tried, {
    ...index.mappings,
    properties: wantedProperties(views, index.mappings, new Set()),
  });
  warnings.push(...advice, ...mappingAdvice(index, views, tried));
  return {
    index: index.name,
    tables,
    documents: shown.map(({ id, routing, json = '' }) => ({ id, routing, document: parseExactly(json) })),
    absence: shown.length > 0 ? undefined : await explainAbsence(ask, index, allKeys, found, id),
    mappings: { ...index.mappings, properties },
    warnings: [...new Map(warnings.map((each) => [each.problem, each])).values()],
  };
}

/** The values that the rows with this id would have, if the table can have any. */
function idsFor(keys: DocumentKeys<TableView>, id: string): (string | null)[][] {
  const key = keyOfDocument(id, keys.isComposite);
  const values = key && keys.idValuesOf({ key });
  return values ? [values] : [];
}

async function documentsWithId(
  ask: AskSource,
  index: IndexConfig,
  allKeys: DocumentKeys<TableView>[],
  id: string,
): Promise<BuiltDocument[]> {
  const found: BuiltDocument[] = [];
  for (const keys of allKeys) {
    // The server also finds 0 for "abc", and "A" for "a".
    const wanted = documentId(keyOfDocument(id, keys.isComposite) ?? []);
    for await (const page of buildDocuments(ask, index, keys, { ids: idsFor(keys, id), maxRows: sampledDocuments })) {
      found.push(...page.filter((built) => built.id === wanted));
    }
  }
  return found;
}

async function explainAbsence(
  ask: AskSource,
  index: IndexConfig,
  allKeys: DocumentKeys<TableView>[],
  [built]: BuiltDocument[],
  id: string | undefined,
): Promise<string> {
  const [first] = allKeys;
  if (!first) return 'No table matches yet.';
  const subject = id === undefined ? 'Each sampled row' : `The row with the id ${id}`;
  if (built)
    return built.failure === undefined
      ? `${subject} is dropped by the transform.`
      : `The transform fails: ${built.failure}`;
  if (id === undefined && first.view.query) return 'The query gives no rows.';
  if (id === undefined) return index.document.where === undefined ? 'The table has no rows.' : 'No row passes where.';
  if (!keyOfDocument(id, false)) return 'That id is a hash, which leads to no row. Give the text of the key instead.';

  for (const keys of index.document.where === undefined && !first.view.query ? [] : allKeys) {
    const sql = `SELECT 1 FROM ${quoteTable(keys.view.table)} WHERE ${keys.view.keys.holding(idsFor(keys, id))} LIMIT 1`;
    if ((await ask((session) => session.query(sql))).length > 0)
      return `${subject} does not pass ${keys.view.query ? 'the query' : 'where'}.`;
  }
  const parts = [...(index.ids === 'qualified' ? ['database', 'table'] : []), ...first.view.keys.names];
  return `No row has the id ${id}. The ids of this index are made of: ${parts.join(':')}.`;
}
