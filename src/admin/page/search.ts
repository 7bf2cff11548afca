import type { SearchHit, SearchResult } from '../../operations/inspection.js';
import type { Status } from '../../operations/status/status.js';
import { get } from './api.js';
import { byId, h, render, withAttributes, type Child } from './dom.js';
import { count } from './format.js';
import { fieldList, keyLink, onAction } from './parts.js';

export class SearchPanel {
  private readonly index = byId<HTMLSelectElement>('search-index');
  private readonly text = byId<HTMLInputElement>('search-text');
  private searches = 0;

  constructor() {
    byId('search').addEventListener('submit', (event) => {
      event.preventDefault();
      void this.search();
    });
    this.index.addEventListener('change', () => void this.search());
    onAction<{ index: string }>('search', ({ index }) => {
      this.index.value = index;
      this.text.focus();
      void this.search();
    });
    this.show('', h('p.empty', 'Look a document up by its id, or by words that it holds.'));
  }

  update({ indexes }: Status): void {
    const live = indexes.filter(({ isReindex }) => !isReindex);
    render(
      this.index,
      live.map(({ name }) => withAttributes(h('option', name), { value: name })),
    );
    const isLoaded = live.some(({ name, state }) => name === this.index.value && state === 'following');
    if (this.searches === 0 && isLoaded) void this.search();
  }

  private async search(): Promise<void> {
    const number = ++this.searches;
    const [index, q] = [this.index.value, this.text.value.trim()];
    const result = await get<SearchResult>('search', { index, q }).catch((error: unknown) => error as Error);
    // Answers can overtake each other.
    if (number !== this.searches) return;
    if (result instanceof Error) return this.show('', h('p.empty.problem', result.message));

    const { total, isTotalExact, hits } = result;
    const part = hits.length < total ? `${hits.length} of ` : '';
    // A deleted document is not found, and its changes are what one wants to see.
    const nothing = h(
      'p.empty',
      'Nothing matches. ',
      q !== '' && keyLink({ index, id: q }, 'Look for changes of this id'),
    );
    this.show(
      `${part}${isTotalExact ? '' : 'over '}${count(total, 'document')}`,
      hits.length === 0
        ? nothing
        : h(
            'ul.rows',
            hits.map((hit) => row(index, hit)),
          ),
    );
    byId('hits').firstElementChild?.scrollTo(0, 0);
  }

  private show(summary: string, content: Child): void {
    render(byId('search-summary'), summary);
    render(byId('hits'), content);
  }
}

function row(index: string, { id, routing, fields }: SearchHit): Element {
  return h(
    'li',
    h('div.row-head', keyLink({ index, id, routing }), routing !== undefined && h('span.muted', `routing ${routing}`)),
    fieldList(fields.map(({ name, value }) => [name, value])),
  );
}
