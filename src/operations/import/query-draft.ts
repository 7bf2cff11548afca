// The pipeline file for the queries of Canal or Logstash.
import { pino } from 'pino';
import { refuseRepeatedIds } from '../../comparison/id-trial.js';
import { parseSourceUrl } from '../../config/connections.js';
import { indexConfigOf, indexNameLike, type IndexConfig } from '../../config/index-config.js';
import type { IndexInput, IndexSection } from '../../config/schema.js';
import { checkQuery } from '../../documents/expressions.js';
import { Binder, MissingTableError } from '../../documents/query/binder.js';
import { originOf } from '../../documents/query/lineage.js';
import { tableNodesIn } from '../../documents/query/named-tables.js';
import { columnOf, columnsOf, nameOf } from '../../documents/query/scope.js';
import type { Session } from '../../mysql/connection/session.js';
import { parseStatement } from '../../mysql/query/select-syntax.js';
import type { SqlSource } from '../../mysql/query/sql-nodes.js';
import { SourceSurvey } from '../../runtime/source-survey.js';
import { RowtideError, UsageError } from '../../support/errors.js';
import { claim, type Draft } from '../init/draft.js';
import type { ServerSection } from '../init/server-flags.js';
import type { QueryJob, ResultColumns, Warn } from './query-job.js';
import { columnsInText, withDatabase } from './query-text.js';
import { lookAtSource, secretNotice, takingOver, type Imported, type ImportOptions } from './takeover.js';

interface Translation {
  job: QueryJob;
  name: string;
  source: SqlSource;
  result: ResultColumns;
  warn: Warn;
}

type Indexes = Imported['indexes'];

export async function draftFromJobs(
  given: Pick<Imported, 'tool' | 'files' | 'warnings'>,
  jobs: QueryJob[],
  options: ImportOptions,
  signal: AbortSignal,
): Promise<Draft> {
  const { warnings } = given;
  const [first] = jobs;
  const translations = first ? jobs.flatMap((job) => translate(job, first, warnings) ?? []) : [];
  if (!first || translations.length === 0) {
    const problem = `No index comes of ${given.files.map(({ path }) => path).join(', ')}.`;
    throw new UsageError(
      [problem, ...warnings].join('\n'),
      'Give the files with a query on MySQL or MariaDB, and its index.',
    );
  }
  const { source, sink } = first;
  const online = async (session: Session): Promise<Indexes> => {
    for (const each of translations) each.result = (await columnsOnSource(session, each.source)) ?? each.result;
    const indexes = indexesOf(translations, warnings);
    for (const index of indexes) await tryIndex(index, databaseOf(source), warnings, session);
    return indexes;
  };
  let indexes = options.offline ? undefined : await lookAtSource(source, online, warnings, signal);
  if (!indexes) {
    indexes = indexesOf(translations, warnings);
    for (const index of indexes) await tryIndex(index, databaseOf(source), warnings);
  }
  return takingOver({ ...given, servers: { source, sink }, indexes }, options);
}

function databaseOf({ url }: ServerSection): string | undefined {
  return decodeURIComponent(parseSourceUrl(url, 'The source').url.pathname.slice(1)) || undefined;
}

function translate(job: QueryJob, first: QueryJob, warnings: string[]): Translation | undefined {
  const hostOf = ({ url }: ServerSection): string => new URL(url).host;
  if (hostOf(job.source) !== hostOf(first.source) || hostOf(job.sink) !== hostOf(first.sink)) {
    warnings.push(
      `A query of ${job.origin} is left out, as it has another source or sink. That takes a pipeline of its own.`,
    );
    return undefined;
  }
  const said: string[] = [];
  try {
    const [own, database] = [databaseOf(job.source), databaseOf(first.source)];
    const source = { sql: job.sqlFor((text) => said.push(text)), at: job.origin, database };
    if (own !== undefined && own !== database) source.sql = withDatabase({ ...source, database: own });
    const name = indexNameLike(job.index ?? tableNodesIn(parseStatement(source))[0]?.name ?? '');
    const warn = (text: string): void => void warnings.push(`Index ${name}: ${text}`);
    said.forEach(warn);
    if (name !== job.index) warn('its name is new, so it is filled from the start, and no index is taken over.');
    return { job, name, source, result: columnsInText(source), warn };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    warnings.push(`A query of ${job.origin} is left out. ${error.problem} ${error.fix}`);
    return undefined;
  }
}

/** Queries that fill one index with documents of one form become the branches of a UNION. */
function indexesOf(translations: Translation[], warnings: string[]): Indexes {
  const taken = new Set(translations.map(({ name }) => name));
  const indexes = new Map<string, { name: string; original: string; section: IndexInput & { sql: string } }>();
  for (const { job, name, source, result, warn } of translations) {
    const keys = job.keysFor(result, warn);
    const form = JSON.stringify([name, keys, result.columns.map((column) => column.name), result.isComplete]);
    const alike = indexes.get(form);
    if (alike) {
      if (!alike.section.sql.split('\nUNION ALL\n').includes(source.sql))
        alike.section.sql += `\nUNION ALL\n${source.sql}`;
      continue;
    }
    const isShared = [...indexes.values()].some(({ original }) => original === name);
    const own = isShared ? claim(name, taken) : name;
    if (isShared) {
      warnings.push(
        `Index ${own}: ${job.origin} wrote other documents to ${name}. An index has one definition, and taking ${name} over deletes those. Search ${name},${own} from now on, or make one query of the two.`,
      );
    }
    indexes.set(form, { name: own, original: name, section: { sql: source.sql, ...keys } });
  }
  return [...indexes.values()];
}

function configOf(name: string, section: IndexInput, database: string | undefined): Promise<IndexConfig> {
  const file = { value: undefined, at: (keys: PropertyKey[]) => keys.join('.') };
  return indexConfigOf(name, section as IndexSection, { file, baseDir: '.', database });
}

async function columnsOnSource(session: Session, { sql, database }: SqlSource): Promise<ResultColumns | undefined> {
  try {
    const index = await configOf('index', { sql }, database);
    const survey = await SourceSurvey.take(session, [index]);
    const { result } = new Binder(survey.tableOf).bindStatement(index.document.query!, '');
    const columns = columnsOf(result).map((column) => {
      const origin = originOf(column);
      return { name: nameOf(column), type: origin && columnOf(origin) };
    });
    return { columns, isComplete: true };
  } catch (error) {
    // The trial of the whole index says what is wrong.
    if (error instanceof RowtideError || error instanceof MissingTableError) return undefined;
    throw error;
  }
}

async function tryIndex(
  { name, section }: Indexes[number],
  database: string | undefined,
  warnings: string[],
  session?: Session,
): Promise<void> {
  try {
    const index = await configOf(name, section, database);
    checkQuery(index.document.query!.nodes[0]!.source, false, new Set());
    if (!session) return;
    const survey = await SourceSurvey.take(session, [index]);
    const views = await survey.viewsOf(index, false, pino({ enabled: false }));
    await refuseRepeatedIds(session, views);
    for (const { column } of views[0]?.leftOut ?? []) warnings.push(`Index ${name}: ${secretNotice(column)}`);
  } catch (error) {
    if (!(error instanceof RowtideError)) throw error;
    warnings.push(`Index ${name} has to be edited before it can run. ${error.problem} ${error.fix}`);
  }
}
