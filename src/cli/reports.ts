import type { Finding } from '../operations/check/check.js';
import type { ResultOf } from '../operations/commands.js';
import type { OldIndex } from '../operations/old-indexes.js';
import type { LastError } from '../operations/status/last-error.js';
import type { IndexStatus, Status } from '../operations/status/status.js';
import type { IndexVerification } from '../operations/verify/verify.js';
import { columns, count, counted, duration, oneLine } from './format.js';

const shownDocumentLength = 200;

export function describeFindings(findings: Finding[]): string {
  const lines = findings.flatMap(({ status, subject, message, fix, command }) => [
    `${(status === 'failed' ? 'FAILED' : status).padEnd(8)} ${subject}: ${message}`,
    ...(fix === undefined ? [] : [`${''.padEnd(8)} ${fix}`]),
    ...(command === undefined ? [] : [command]),
  ]);
  const failed = findings.filter(({ status }) => status === 'failed').length;
  return [...lines, '', failed === 0 ? 'Ready to run.' : `${counted(failed, 'check')} failed.`].join('\n');
}

export function describeStatus(status: Status): string {
  const { position, lagSeconds, disk, indexes, waitingFor, otherWriter, lastError, fileDifferences = [] } = status;
  const where = [position?.file && `${position.file}:${position.offset}`, position?.gtids].filter(Boolean).join('  ');
  const lag = (seconds: number | null): string => (seconds === null ? 'unknown' : duration(seconds));
  const head = columns([
    ['Pipeline', `${status.pipeline}, ${status.state}`],
    ['Source', status.source],
    ['Sink', status.sink.join(', ')],
    ...(status.leader === undefined ? [] : [['Leader', status.leader]]),
    ...(otherWriter ? [[status.state === 'stopped' ? 'Last written' : 'Running', describeWriter(otherWriter)]] : []),
    ['Position', where || 'none yet'],
    ['Lag', lag(lagSeconds)],
    ['Disk', `${count(Math.ceil(disk.bytes / 2 ** 20))} of ${count(disk.maxBytes / 2 ** 20)} MiB`],
    ...waitingFor.map(({ subject, reason }) => ['Waiting for', `${subject}: ${oneLine(reason)}`]),
    ...(status.laggingGroups ?? []).flatMap(({ problem, fix }) => [
      ['Warning', problem],
      ['', fix],
    ]),
    ...(lastError
      ? [
          ['Last error', describeError(lastError)],
          ['', oneLine(lastError.fix)],
        ]
      : []),
    ...fileDifferences.flatMap(({ problem, fix }) => [
      ['File differs', oneLine(problem)],
      ['', fix],
    ]),
  ]);
  const table = columns([
    ['INDEX', 'STATE', 'LAG', 'BACKLOG', 'DEAD LETTERS', 'DOCUMENTS', 'PHYSICAL INDEX', 'PROVEN EQUAL'],
    ...indexes.map((index) => [
      index.name + (index.isReindex ? ' (new)' : ''),
      stateOf(index),
      lag(index.lagSeconds),
      count(index.backlog + index.rereads),
      count(index.deadLetters),
      index.documents === undefined ? '-' : count(index.documents),
      index.physical ?? '-',
      describeAudit(index),
    ]),
  ]);
  const conflicts = indexes.flatMap(({ name, conflicts }) =>
    conflicts.map((each) => `${name} does not fit its definition until it is reindexed: ${each}`),
  );
  const decisions = indexes.flatMap(({ name, decision }) =>
    decision ? [`${name} needs a decision: ${oneLine(decision.problem)}`, `  ${oneLine(decision.fix)}`] : [],
  );
  const holds = indexes.flatMap(({ name, held, decision }) =>
    held && held.fix !== decision?.fix ? [`${name} is held: ${oneLine(held.problem)}`, `  ${oneLine(held.fix)}`] : [],
  );
  const leftOut = indexes.flatMap(({ name, leftOut = [] }) =>
    leftOut.flatMap(({ problem, fix }) => [`${name}: ${oneLine(problem)}`, `  ${oneLine(fix)}`]),
  );
  return [head, table, [...decisions, ...holds, ...conflicts, ...leftOut].join('\n')].filter(Boolean).join('\n\n');
}

export function describeSync({ deadLetters, withoutTables = [] }: ResultOf<'wait'>): string {
  const exceptions = [
    ...(deadLetters > 0 ? [counted(deadLetters, 'dead letter')] : []),
    ...withoutTables.map((index) => `${index}, of which a table does not exist`),
  ];
  return exceptions.length === 0 ? 'Synced.' : `Synced, apart from ${exceptions.join(', and ')}.`;
}

export function describeAcceptance({ index, accepted, reindexed }: ResultOf<'accept'>): string {
  if (!accepted) return `${index} needs no decision.`;
  return `Accepted: ${oneLine(accepted.problem)}\n${reindexed ? describeReindex(reindexed) : 'That is done.'}`;
}

export function describeReindex({ index, current, kept }: ResultOf<'reindex'>): string {
  return `${index} is now ${current}.${kept === undefined ? '' : ` The old index is kept as ${kept}.`}`;
}

export function describeReload({ added, changed, removed, actions }: ResultOf<'reload'>): string {
  const lines = Object.entries({ Added: added, Changed: changed, Removed: removed }).flatMap(([what, names]) =>
    names.length > 0 ? `${what} ${names.join(', ')}.` : [],
  );
  lines.push(...actions.map(({ index, summary }) => `${index} is ${summary}.`));
  return lines.join('\n') || 'No index has changed.';
}

export function describeWriter({ host, dir }: NonNullable<Status['otherWriter']>): string {
  return `from another state folder${dir === undefined ? '' : `, ${dir} on ${host}`}`;
}

function describeError({ problem, atMs, process }: LastError): string {
  const origin = [atMs !== undefined && new Date(atMs).toISOString(), process].filter(Boolean).join(', ');
  return oneLine(origin === '' ? problem : `${problem} (${origin})`);
}

export function describeOldIndexes(indexes: OldIndex[]): string {
  if (indexes.length === 0) return 'No old indexes.';
  return columns([
    ['NAME', 'DOCUMENTS', 'CREATED', 'WHY IT IS OLD'],
    ...indexes.map(({ name, index, reason, documents, createdAtMs, obstacle }) => [
      name,
      documents === undefined ? '-' : count(documents),
      new Date(createdAtMs).toISOString(),
      `${index} ${reason === 'replaced' ? 'was reindexed' : 'has left the file'}${obstacle === undefined ? '' : `; ${obstacle}`}`,
    ]),
  ]);
}

function describeAudit({ audit }: IndexStatus): string {
  const { provenEqualAtMs: atMs, unproven, roundSeconds } = audit ?? {};
  const never = unproven === undefined ? 'not yet' : `no (${unproven})`;
  const when = atMs === undefined ? never : `${duration(Math.max(0, Math.round((Date.now() - atMs) / 1000)))} ago`;
  return roundSeconds === undefined ? when : `${when}, a round takes ${duration(roundSeconds)}`;
}

function stateOf({ state, progress, decision }: IndexStatus): string {
  if (decision) return `${state}, needs a decision`;
  return progress
    ? `${state}, ${count(progress.rows)} of about ${count(Math.max(progress.rows, progress.estimatedRows))} rows`
    : state;
}

export function describeVerification(results: IndexVerification[]): string {
  const describe = ({
    index,
    rows,
    missing,
    stale,
    extra,
    repaired,
    differences,
    sharedIds = 0,
    shared = [],
    comparedContent,
  }: IndexVerification): string[] => {
    const total = missing + stale + extra;
    const outcome =
      total + sharedIds === 0
        ? 'no differences'
        : `${count(missing)} missing, ${count(stale)} stale, ${count(extra)} extra`;
    return [
      `${index}: ${counted(rows, 'row')}${comparedContent ? '' : ' (ids only)'}, ${outcome}${repaired > 0 ? `; ${count(repaired)} repaired` : ''}`,
      ...differences.map(({ kind, id, fields = [] }) =>
        oneLine(`  ${kind.padEnd(7)} ${id}${fields.length > 0 ? `  (${fields.join(', ')})` : ''}`),
      ),
      ...(total > differences.length ? [`  and ${count(total - differences.length)} more`] : []),
      ...shared.map(({ id, tables }) => oneLine(`  shared  ${id}  (rows of ${tables.join(', ')})`)),
      ...(sharedIds > 0
        ? [
            `  Several rows share each of ${counted(sharedIds, 'id')}. Choose an id that tells them apart, or leave a table out.`,
          ]
        : []),
    ];
  };
  return results.flatMap(describe).join('\n');
}

export function describeDeadLetters({ total, deadLetters }: ResultOf<'dead-letters.list'>): string {
  const entries = deadLetters.flatMap(({ index, id, database, table, reason, rejectedAt, document }) =>
    [
      `${index} ${id}  (${database}.${table}, ${new Date(rejectedAt).toISOString()})`,
      `  ${reason}`,
      `  ${document.slice(0, shownDocumentLength)}${document.length > shownDocumentLength ? '…' : ''}`,
    ].map(oneLine),
  );
  const shown = deadLetters.length < total ? `, of which ${count(deadLetters.length)} are shown` : '';
  return [...entries, total === 0 ? 'No dead letters.' : `${counted(total, 'dead letter')}${shown}.`].join('\n');
}
