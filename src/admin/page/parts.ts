import { h, withAttributes, type Child } from './dom.js';

export type Tone = 'good' | 'busy' | 'bad' | 'plain';

/** One document of one index. */
export interface Key {
  index: string;
  id: string;
  routing?: string;
}

export function pill(tone: Tone, text: string): Element {
  return h(`span.pill.${tone}`, text);
}

export function progressBar(value: number, max: number, label: string): Element {
  return withAttributes(h('progress'), { value, max: Math.max(max, value, 1), 'aria-label': label });
}

export function fieldList(fields: [name: string, value: Child][]): Element {
  return h(
    'dl.fields',
    fields.map(([name, value]) => [h('dt', name), h('dd', value)]),
  );
}

/** Opens the key's recent changes. */
export function keyLink({ index, id, routing }: Key, text = id): Element {
  return actionButton('button.link', 'history', { index, id, routing }, text);
}

/** What it does is in its attributes and not in a listener, because `render` reuses elements for other rows. */
export function actionButton(selector: string, action: string, subject: Partial<Key>, text: string): Element {
  return withAttributes(h(selector, text), {
    type: 'button',
    'data-action': action,
    'data-subject': JSON.stringify(subject),
  });
}

export function onAction<Subject extends Partial<Key>>(action: string, handle: (subject: Subject) => void): void {
  document.addEventListener('click', ({ target }) => {
    const subject = (target as Element).closest(`[data-action="${action}"]`)?.getAttribute('data-subject');
    if (subject) handle(JSON.parse(subject) as Subject);
  });
}
