import { invalid, limits } from './limits.js';

export function checkTag(tag: unknown): void {
  const fits = typeof tag === 'string' && tag.length > 0 && tag.length <= limits.maxTagLength;
  if (fits && tag !== '*' && !tag.includes('|') && tag.trim() === tag) return;
  throw invalid('A tag', tag, `1 to ${limits.maxTagLength} characters, without | or space at the ends, and not *`);
}

export class TagFilter {
  /** The same for all spellings of one filter. */
  readonly text: string;
  /** Undefined when everything passes, messages without a tag included. */
  readonly tags: ReadonlySet<string | undefined> | undefined;

  constructor(expression: unknown) {
    if (typeof expression !== 'string') throw invalid('A tag filter', expression, `'*', or tags joined by ||`);
    const tags = expression.trim() === '*' ? undefined : expression.split('||').map((tag) => tag.trim());
    tags?.forEach(checkTag);
    this.tags = tags && new Set(tags.sort());
    this.text = this.tags ? [...this.tags].join(' || ') : '*';
  }
}
