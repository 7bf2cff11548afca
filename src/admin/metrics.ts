import { Counter, Gauge, Registry } from 'prom-client';
import type { Config } from '../config/config.js';
import type { IndexStatus, Status } from '../operations/status/status.js';
import { reasonsNotReady } from './readiness.js';

export const metricsMediaType = Registry.PROMETHEUS_CONTENT_TYPE;

const states: IndexStatus['state'][] = ['new', 'loading', 'resyncing', 'following', 'table-missing', 'held'];
const differenceKinds = { missing: 'missing', stale: 'stale', extra: 'extra', shared: 'sharedIds' } as const;

type Labels = Record<string, string>;
/** What is not known has no sample, which is not the same as zero. */
type MetricSample = [labels: Labels, value: number | null | undefined];

/** A status in Prometheus's format. No label holds anything from a row. docs/monitoring.md lists them. */
export function metricsOf(status: Status, { audit }: Config): Promise<string> {
  const registry = new Registry();
  const add = (name: string, help: string, samples: MetricSample[]): void => {
    const labelNames = Object.keys(samples[0]?.[0] ?? {});
    const options = { name: `rowtide_${name}`, help, labelNames, registers: [registry] };
    const known = samples.flatMap(([labels, value]) => (typeof value === 'number' ? { labels, value } : []));
    if (known.length === 0) return;
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    for (const { labels, value } of known) metric.inc(labels, value);
  };
  const live = status.indexes.filter(({ isReindex }) => !isReindex);
  const reindexes = status.indexes.filter(({ isReindex }) => isReindex);
  const one = (value: MetricSample[1]): MetricSample[] => [[{}, value]];
  const each = (valueOf: (index: IndexStatus) => MetricSample[1], indexes = live): MetricSample[] =>
    indexes.map((index) => [{ index: index.name }, valueOf(index)]);
  const subjects = new Set(['the source', 'the sink', ...status.waitingFor.map(({ subject }) => subject)]);

  add('lag_seconds', 'Age of the oldest commit that an index may lack.', one(status.lagSeconds));
  add('ready', 'Whether /readyz answers 200.', one(Number(reasonsNotReady(status).length === 0)));
  add(
    'waiting_seconds',
    'For how long the pipeline has been waiting for something.',
    [...subjects].map((subject) => {
      const sinceMs = status.waitingFor.find((wait) => wait.subject === subject)?.sinceMs;
      return [{ subject }, sinceMs === undefined ? 0 : (Date.now() - sinceMs) / 1000];
    }),
  );
  add('disk_used_bytes', 'What the topics take, with applied changes that are kept.', one(status.disk.bytes));
  add('disk_budget_bytes', 'The disk budget.', one(status.disk.maxBytes));
  add(
    'lagging_group_budget_ratio',
    'The share of the disk budget that a consumer group of another program keeps in use, once it is far behind.',
    (status.laggingGroups ?? []).map(({ consumerGroup, budgetShare }) => [{ group: consumerGroup }, budgetShare]),
  );
  add('memory_bytes', 'Resident memory of the process.', one(process.memoryUsage.rss()));
  add('start_timestamp_seconds', 'When the process started.', one(performance.timeOrigin / 1000));

  const ofIndexes: [name: string, help: string, valueOf: (index: IndexStatus) => MetricSample[1]][] = [
    ['index_lag_seconds', 'Age of the oldest commit that this index may lack.', (index) => index.lagSeconds],
    ['backlog_changes', 'Changes that are stored and not yet applied.', (index) => index.backlog],
    ['backlog_rereads', 'Reads of the source that changes have called for.', (index) => index.rereads],
    ['changes_total', 'Changes applied, loaded rows included.', (index) => index.changes],
    ['retries_total', 'Writes of a document that had to be tried again.', (index) => index.retries],
    ['dead_letters', 'Documents that the index has rejected.', (index) => index.deadLetters],
    ['hot_key_ratio', "The busiest key's share of the recent changes.", (index) => index.hotKeys[0]?.share ?? 0],
    ['mapping_conflicts', 'Differences from the file that need a reindex.', (index) => index.conflicts.length],
    ['load_rows', 'Rows that the running load or resync has read.', (index) => index.progress?.rows],
    ['load_estimated_rows', 'Rows that it is likely to read in all.', (index) => index.progress?.estimatedRows],
    [
      'load_swept_documents',
      'Documents that the running resync has looked up in the tables.',
      (index) => index.progress?.swept,
    ],
    ['verify_rows', 'Rows that the last verification compared.', (index) => index.lastVerification?.rows],
    ['verify_repaired', 'Documents that the last verification repaired.', (index) => index.lastVerification?.repaired],
    [
      'verify_timestamp_seconds',
      'When the last verification ended.',
      ({ lastVerification: last }) => last && last.finishedAtMs / 1000,
    ],
    [
      'proven_equal_timestamp_seconds',
      'When the last verification ended, if it showed every document to be right.',
      ({ audit: last }) => last?.provenEqualAtMs && last.provenEqualAtMs / 1000,
    ],
    [
      'audit_due_timestamp_seconds',
      "From when the audit's next step is due.",
      ({ audit: last }) => last?.dueAtMs && last.dueAtMs / 1000,
    ],
    ['audit_round_seconds', 'How long the last round of the audit took.', (index) => index.audit?.roundSeconds],
    ['audit_repairs_total', 'Documents that the audit has repaired.', (index) => index.audit?.repairs ?? 0],
    [
      'audit_stopped',
      'One if the audit has raised the open decision.',
      (index) => Number(index.audit?.stopped !== undefined),
    ],
    [
      'decision_open',
      'One while bulk work on the index, or on its reindex, waits for rowtide accept.',
      (index) => Number(status.indexes.some(({ name, decision }) => name === index.name && decision)),
    ],
  ];
  for (const [name, help, valueOf] of ofIndexes) add(name, help, each(valueOf));
  add(
    'index_state',
    'One for the state that an index is in.',
    live.flatMap(({ name, state: current }) =>
      states.map((state): MetricSample => [{ index: name, state }, Number(state === current)]),
    ),
  );
  add(
    'verify_differences',
    'Documents that differed from their rows at the last verification.',
    live.flatMap(({ name, lastVerification: last }) =>
      Object.entries(differenceKinds).map(([kind, key]): MetricSample => [
        { index: name, kind },
        last && (last[key] ?? 0),
      ]),
    ),
  );
  add('verify_interval_seconds', 'The pause before each round of the audit.', one(audit && audit.intervalMs / 1000));
  add(
    'reindex_rows',
    'Rows that a running reindex has read.',
    each((index) => index.progress?.rows, reindexes),
  );
  add(
    'reindex_held',
    'One if the new index of a running reindex is held.',
    each((index) => Number(index.state === 'held'), reindexes),
  );
  return registry.metrics();
}
