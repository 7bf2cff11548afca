import type { KeyChange, KeyHistory } from '../../operations/inspection.js';
import { get } from './api.js';
import { byId, h, render, type Child } from './dom.js';
import { time } from './format.js';
import { fieldList, onAction, pill, type Key, type Tone } from './parts.js';

/** A look-up reads the topic backwards, which is more work than a status. */
const refreshIntervalMs = 3_000;

const operations: Record<KeyChange['op'], string> = {
  insert: 'Inserted',
  update: 'Updated',
  delete: 'Deleted',
  read: 'Read from the table',
};

const deliveries: Record<KeyChange['delivery'], [Tone, string]> = {
  waiting: ['busy', 'Waiting'],
  'in-flight': ['busy', 'In flight'],
  delivered: ['good', 'Delivered'],
  replaced: ['plain', 'Replaced by a later change'],
  rejected: ['bad', 'Rejected'],
  dropped: ['plain', 'Left out of the index'],
  skipped: ['plain', 'Passed over'],
  unknown: ['plain', 'Outcome not kept'],
};

const withholdings: Record<NonNullable<KeyChange['withheld']>, string> = {
  'too-large': 'The document is too large to show.',
  redefined: 'Its values are not shown, because the definition or a table has changed since.',
  'transform-failed': 'Its values are not shown, because the transform fails on them.',
};

export class HistoryPanel {
  private readonly element = byId('history');
  private key?: Key;
  private dueAtMs = 0;

  constructor() {
    onAction<Key>('history', (key) => {
      this.key = key;
      void this.load(key).then(() => this.element.scrollIntoView({ block: 'nearest' }));
    });
    this.show(h('p.empty', 'Choose a document’s id to follow its changes on their way to the index.'));
  }

  update(): void {
    if (this.key && Date.now() >= this.dueAtMs) void this.load(this.key);
  }

  private async load(key: Key): Promise<void> {
    this.dueAtMs = Infinity;
    const content = await get<KeyHistory>('history', { ...key }).then(describe, (error: Error) =>
      h('p.empty.problem', error.message),
    );
    if (key !== this.key) return;
    this.dueAtMs = Date.now() + refreshIntervalMs;
    this.show(content);
  }

  private show(content: Child): void {
    const { key } = this;
    render(this.element, h('header', h('h2', 'Recent changes'), key && h('p', `${key.index} / ${key.id}`)), content);
  }
}

function describe({ changes, isComplete }: KeyHistory): Child {
  if (changes.length === 0) {
    return h(
      'p.empty',
      isComplete ? 'The topic holds no change of this key.' : 'None was found among the latest changes.',
    );
  }
  return h('ol.rows', changes.map(row), !isComplete && h('li.muted', 'There may be older ones.'));
}

function row({ op, committedAt, position, delivery, reason, fields, withheld }: KeyChange): Element {
  const [tone, text] = deliveries[delivery];
  const change = ({ before, after }: { before?: string; after?: string }): Child => {
    if (before === undefined || after === undefined) return before === undefined ? after : h('del.bad', before);
    return [h('del.bad', before), ' → ', h('ins.good', after)];
  };
  return h(
    'li',
    h(
      'div.row-head',
      h('strong', operations[op]),
      h('span.muted', time(committedAt), h('span.optional', ` · ${position}`)),
      h('span.end', pill(tone, text)),
    ),
    reason !== undefined && h('p.reason', reason),
    fields && fieldList(fields.map((field) => [field.name, change(field)])),
    withheld && h('p.muted', withholdings[withheld]),
  );
}
