import type { AuditStatus, IndexStatus, Status } from '../../operations/status/status.js';
import { h, type Child } from './dom.js';
import { count, duration, time } from './format.js';
import { statePill } from './index-state.js';
import { keyLink, progressBar } from './parts.js';
import type { Trend } from './trend.js';

/** A row for each index: its tables, its topic, and itself. */
export function flow({ source, sink, indexes, waitingFor }: Status, trend: Trend): Child {
  const stage = (title: string, detail: string): Element => h('div', h('h2', title), h('p', detail));
  const isUnavailable = (subject: string): boolean => waitingFor.some((wait) => wait.subject === subject);
  const row = (index: IndexStatus): Element => {
    const rate = trend.rateOf(index);
    const arrow = (isBlocked: boolean): Element => h(`div.arrow${isBlocked ? '.blocked' : rate > 0 ? '.moving' : ''}`);
    return h(
      'div.lane',
      tables(index),
      arrow(isUnavailable('the source')),
      topic(index),
      arrow(isUnavailable('the sink')),
      target(index, rate),
    );
  };
  return [
    h(
      'div.stages',
      stage('Tables', source),
      stage('Topics', 'in order for each key'),
      stage('Indexes', sink.join(', ')),
    ),
    indexes.map(row),
  ];
}

function tables({ tables: roots, embedded }: IndexStatus): Element {
  return h('div.node', h('strong', roots.join(', ')), embedded.length > 0 && h('p', `with ${embedded.join(', ')}`));
}

function topic({ name, backlog, rereads, hotKeys: [hottest] }: IndexStatus): Element {
  const queued = [backlog > 0 && `${count(backlog)} waiting`, rereads > 0 && `${count(rereads)} to read again`];
  return h(
    'div.node',
    backlog + rereads === 0 ? h('span.muted', 'Nothing waiting') : h('span', queued.filter(Boolean).join(', ')),
    hottest &&
      h('p', 'Hot key ', keyLink({ ...hottest, index: name }), `, ${Math.round(hottest.share * 100)}% of changes`),
  );
}

function target(index: IndexStatus, rate: number): Element {
  const { name, physical, documents, progress, lagSeconds, retries, deadLetters, lastVerification, audit } = index;
  const facts = [
    progress &&
      `${count(progress.rows)} of about ${count(Math.max(progress.rows, progress.estimatedRows), 'row')} read`,
    `${count(rate)}/s`,
    !progress && lagSeconds !== null && `lag ${duration(lagSeconds)}`,
    retries > 0 && `${count(retries)} retried`,
    deadLetters > 0 && count(deadLetters, 'dead letter'),
  ];
  return h(
    'div.node',
    h('div.title', h('strong', name), statePill(index)),
    physical !== undefined &&
      h('p', `${documents === undefined ? '' : `${count(documents, 'document')} in `}${physical}`),
    progress && progressBar(progress.rows, progress.estimatedRows, `Load of ${name}`),
    h('p', facts.filter(Boolean).join(' · ')),
    lastVerification && verification(lastVerification),
    audit && auditFacts(audit),
  );
}

function verification({
  finishedAtMs,
  rows,
  missing,
  stale,
  extra,
  repaired,
}: NonNullable<IndexStatus['lastVerification']>): Element {
  const differences = missing + stale + extra;
  const found = Object.entries({ missing, stale, extra, repaired }).filter(([, documents]) => documents > 0);
  const outcome = found.map(([kind, documents]) => `${count(documents)} ${kind}`).join(', ') || 'no differences';
  return h(
    differences > repaired ? 'p.problem' : 'p',
    `${count(rows, 'row')} verified at ${time(finishedAtMs)}: ${outcome}`,
  );
}

function auditFacts({ provenEqualAtMs, unproven, roundSeconds, repairs }: AuditStatus): Child {
  const never = unproven === undefined ? 'Not proven equal yet' : `Not proven equal: ${unproven}`;
  const facts = [
    provenEqualAtMs === undefined ? never : `Proven equal at ${time(provenEqualAtMs)}`,
    roundSeconds !== undefined && `a round takes ${duration(roundSeconds)}`,
    repairs > 0 && count(repairs, 'repair'),
  ];
  return h('p', facts.filter(Boolean).join(' · '));
}
