import { pino } from 'pino';
import { abortable } from '../broker/deferred.js';
import { sampleDocuments, type BuiltDocument } from '../comparison/built-documents.js';
import type { Config } from '../config/config.js';
import type { IndexConfig } from '../config/index-config.js';
import type { ColumnHistory } from '../documents/column-history.js';
import { DocumentKeys } from '../documents/document-keys.js';
import type { Send } from '../elasticsearch/indexes.js';
import { refuseMisplacing } from '../elasticsearch/ingest-pipeline.js';
import type { TargetIndex } from '../elasticsearch/target-index.js';
import type { Session } from '../mysql/connection/session.js';
import { Source } from '../mysql/connection/source.js';
import { withEither } from '../support/task-group.js';
import { SourceSurvey } from './source-survey.js';

const sampledDocuments = 20;
const sampleTimeoutMs = 10_000;

/** Tries the ingest pipelines of an inspected index on its first rows. Without any, the source is not asked. */
export function tryIngestPipelines(
  send: Send,
  { config, target }: { config: IndexConfig; target: TargetIndex },
  options: Config['source'],
  columns: ColumnHistory,
  signal: AbortSignal,
): Promise<void> {
  return refuseMisplacing(send, target, () => firstDocuments(config, options, columns, signal));
}

/** Gives none where the source fails, or the transform takes too long. */
export function firstDocuments(
  config: IndexConfig,
  options: Config['source'],
  columns: ColumnHistory,
  signal: AbortSignal,
): Promise<BuiltDocument[]> {
  const source = new Source(options);
  const read = async (session: Session): Promise<BuiltDocument[]> => {
    const views = await (
      await SourceSurvey.take(session, [config], columns)
    ).viewsOf(config, true, pino({ enabled: false }));
    const keys = views.map((view) => new DocumentKeys(view, config.ids));
    return sampleDocuments((task) => task(session), config, keys, sampledDocuments);
  };
  const sample = withEither(signal, AbortSignal.timeout(sampleTimeoutMs), (own) =>
    abortable(source.use(read, own), own),
  );
  // What is wrong with the source or the tables is told by those who need them.
  return sample.catch(() => []).finally(() => source.close());
}
