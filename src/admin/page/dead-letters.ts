import type { DeadLetterService, DeadLetterFilter } from '../../operations/dead-letter-service.js';
import type { Status } from '../../operations/status/status.js';
import { get, post } from './api.js';
import { byId, h, render, withAttributes } from './dom.js';
import { count, time } from './format.js';
import { actionButton, keyLink, onAction } from './parts.js';

type Listing = ReturnType<DeadLetterService['list']>;
type Retried = Awaited<ReturnType<DeadLetterService['retry']>>;

/** Listing reads all of them, so it is not done with every status, and the more seldom the more there are. */
const listLifetimeMs = 15_000;
const minListIntervalMs = 2_000;
const pausePerLetterMs = 1;
const outcomeLifetimeMs = 10_000;

export class DeadLettersPanel {
  private readonly element = byId('dead-letters');
  private listing: Listing = { total: 0, deadLetters: [] };
  private listedAtMs = 0;
  private outcome?: { text: string; atMs: number };
  private isRetrying = false;

  constructor() {
    onAction<DeadLetterFilter>('retry', (filter) => void this.retry(filter));
  }

  async update({ indexes }: Status): Promise<void> {
    const total = indexes.reduce((sum, { deadLetters }) => sum + deadLetters, 0);
    const ageMs = Date.now() - this.listedAtMs - total * pausePerLetterMs;
    if (total === this.listing.total ? total > 0 && ageMs > listLifetimeMs : ageMs > minListIntervalMs)
      await this.list();
    if (this.outcome && Date.now() - this.outcome.atMs > outcomeLifetimeMs) this.outcome = undefined;
    this.show();
  }

  private async list(): Promise<void> {
    this.listing = await get<Listing>('dead-letters');
    this.listedAtMs = Date.now();
  }

  private async retry({ index, id }: DeadLetterFilter): Promise<void> {
    this.isRetrying = true;
    this.show();
    let text: string;
    try {
      const { retried, remaining } = await post<Retried>('dead-letters/retry', { index, id });
      text = `Retried ${count(retried, 'document')}: ${remaining === 0 ? 'accepted' : `${count(remaining)} rejected again`}.`;
      await this.list();
    } catch (error) {
      text = (error as Error).message;
    }
    this.outcome = { text, atMs: Date.now() };
    this.isRetrying = false;
    this.show();
  }

  private show(): void {
    const { total, deadLetters } = this.listing;
    const button = (text: string, filter: DeadLetterFilter): Element =>
      withAttributes(actionButton('button', 'retry', filter, text), { disabled: this.isRetrying });
    const part = deadLetters.length < total ? `${count(deadLetters.length)} of ${count(total)} are shown. ` : '';
    const advice = `${part}Each is tried again, ever more slowly. A retry reads the row as it is now.`;
    const summary = this.isRetrying ? 'Retrying…' : (this.outcome?.text ?? advice);
    const rows = deadLetters.map((letter) => {
      const { index, id, database, table, rejectedAt, reason, document } = letter;
      return h(
        'li.letter',
        h(
          'div',
          h(
            'div.row-head',
            keyLink(letter, `${index} / ${id}`),
            h('span.muted', `from ${database}.${table} at ${time(rejectedAt)}`),
          ),
          h('p.reason', reason),
          h('details', h('summary', 'Document'), h('code', document)),
        ),
        button('Retry', { index, id }),
      );
    });
    this.element.hidden = total === 0 && !this.outcome && !this.isRetrying;
    render(
      this.element,
      h(
        'header',
        h('h2', 'Dead letters'),
        withAttributes(h('p', summary), { role: 'status' }),
        total > 1 && button('Retry all', {}),
      ),
      total === 0 ? h('p.muted', 'None are left.') : h('ul.rows', rows),
    );
  }
}
