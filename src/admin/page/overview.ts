import type { IndexStatus, Status } from '../../operations/status/status.js';
import { chart } from './chart.js';
import { h, type Child } from './dom.js';
import { count, duration, short, size, time } from './format.js';
import { needsAttention } from './index-state.js';
import { pill, progressBar, type Tone } from './parts.js';
import type { Trend } from './trend.js';

const behindSeconds = 5;
const maxOpenNotices = 2;

export function headline(status: Status, isStale: boolean): Child {
  const { file, offset, gtids } = status.position ?? {};
  return [
    h('span.name', status.pipeline),
    isStale ? pill('bad', 'No answer') : pill(...verdictOf(status)),
    h('code', file === undefined ? gtids : `${file}:${offset}`),
  ];
}

/** The worst thing that is true. */
function verdictOf({ state, waitingFor, lagSeconds, indexes }: Status): [Tone, string] {
  const any = (test: (index: IndexStatus) => boolean): boolean =>
    indexes.some((index) => !index.isReindex && test(index));
  if (indexes.some(({ decision }) => decision)) return ['bad', 'Needs a decision'];
  if (any((index) => index.state === 'held')) return ['bad', 'Index held'];
  if (waitingFor.length > 0) return ['bad', 'Waiting'];
  if (state !== 'running' || lagSeconds === null) return ['busy', 'Starting'];
  if (any((index) => index.state === 'new' || index.state === 'loading')) return ['busy', 'Loading'];
  if (any((index) => index.state === 'resyncing')) return ['busy', 'Resyncing'];
  if (lagSeconds >= behindSeconds) return ['busy', 'Behind'];
  if (any(needsAttention)) return ['busy', 'Needs attention'];
  return ['good', 'In sync'];
}

export function notice(tone: Tone, title: string, text: Child): Element {
  return h(`div.notice.${tone}`, h('strong', title), text);
}

export function notices({ waitingFor, indexes, lastError, fileDifferences = [], laggingGroups = [] }: Status): Child {
  const waits = waitingFor.map(({ subject, reason, sinceMs }) =>
    notice('bad', `Waiting for ${subject} since ${time(sinceMs)}`, reason),
  );
  const decisions = indexes.flatMap(({ name, decision }) =>
    decision
      ? notice('bad', `${name} needs a decision since ${time(decision.sinceMs)}`, `${decision.problem} ${decision.fix}`)
      : [],
  );
  const holds = indexes.flatMap(({ name, held, decision }) =>
    held && held.fix !== decision?.fix
      ? notice('bad', `${name} is held since ${time(held.sinceMs)}`, `${held.problem} ${held.fix}`)
      : [],
  );
  const conflicts = indexes
    .filter(({ conflicts }) => conflicts.length > 0)
    .map(({ name, conflicts }) =>
      notice('busy', `${name} does not fit until it is reindexed`, `${conflicts.join('; ')}.`),
    );
  const edits = fileDifferences.map(({ problem, fix }) =>
    notice('busy', 'The file differs from what is running', `${problem} ${fix}`),
  );
  const groups = laggingGroups.map(({ consumerGroup, problem, fix }) =>
    notice('busy', `Consumer group ${consumerGroup} is far behind`, `${problem} ${fix}`),
  );
  const when = lastError?.atMs === undefined ? '' : ` at ${time(lastError.atMs)}`;
  return [
    [decisions, holds, waits, conflicts, edits, groups].map(folded),
    lastError &&
      notice(
        'plain',
        `${lastError.process ?? 'The last run'} ended with an error${when}`,
        `${lastError.problem} ${lastError.fix}`,
      ),
  ];
}

/** One cause can give every index a notice. */
function folded(all: Element[]): Child {
  const rest = all.slice(maxOpenNotices);
  return [
    all.slice(0, maxOpenNotices),
    rest.length > 0 && h('details.more', h('summary', `${count(rest.length)} more like that`), rest),
  ];
}

export function overview({ lagSeconds, indexes, disk }: Status, trend: Trend): Child {
  const sum = (valueOf: (index: IndexStatus) => number): number =>
    indexes.reduce((total, index) => total + valueOf(index), 0);
  const figure = (label: string, value: string, note: Child, kind = 'p'): Child => [
    h('h2.label', label),
    h(`${kind}.figure`, value, note),
  ];
  const { spanMs } = trend;
  const rate = trend.rate.at(-1)?.value;
  const deadLetters = sum((index) => index.deadLetters);
  return [
    h(
      'div.card.lag',
      figure('Lag', lagSeconds === null ? '–' : duration(lagSeconds), h('small', 'behind the source')),
      chart(trend.lag, { name: 'Lag', spanMs, minTop: 1, format: duration }),
    ),
    h(
      'div.card.rate',
      figure('Rate', rate === undefined ? '–' : count(rate), h('small', 'changes a second')),
      chart(trend.rate, { name: 'Rate', spanMs, minTop: 10, format: short }),
    ),
    h(
      'div.card.totals',
      h('div', figure('Backlog', count(sum((index) => index.backlog + index.rereads)), false)),
      h('div', figure('Dead letters', count(deadLetters), false, deadLetters > 0 ? 'p.problem' : 'p')),
      h(
        'div',
        figure('Disk', size(disk.bytes), h('small.optional', `of ${size(disk.maxBytes)}`)),
        progressBar(disk.bytes, disk.maxBytes, 'Use of the disk budget'),
      ),
    ),
  ];
}
