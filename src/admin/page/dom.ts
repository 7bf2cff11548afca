/** Elements are only ever built from these parts. A string is always text, so no row can bring markup along. */
export type Child = Node | string | false | undefined | Child[];
type Attributes = Record<string, string | number | boolean | undefined>;

const svgTags = new Set(['svg', 'path']);
/** Invisible characters, and those that turn the text around them. */
const unprintable = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** @param selector a tag with its classes, as in `p.muted` */
export function h(selector: string, ...children: Child[]): Element {
  const [tag = '', ...classes] = selector.split('.');
  const element = svgTags.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  if (classes.length > 0) element.classList.add(...classes);
  element.append(...nodesOf(children));
  return element;
}

export function withAttributes(element: Element, attributes: Attributes): Element {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  return element;
}

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Changes only what differs, so that focus, selection and scrolling survive each second's update. */
export function render(parent: Element, ...children: Child[]): void {
  const wanted = nodesOf(children);
  wanted.forEach((node, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(node);
    else if (old.nodeName === node.nodeName && old instanceof Element) update(old, node as Element);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

function update(old: Element, wanted: Element): void {
  // Whether details are open is the reader's choice.
  for (const name of old.getAttributeNames())
    if (name !== 'open' && !wanted.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  render(old, ...wanted.childNodes);
}

function nodesOf(children: Child[]): Node[] {
  return children.flatMap((child) => {
    if (Array.isArray(child)) return nodesOf(child);
    if (typeof child === 'string') return document.createTextNode(child.replace(unprintable, escapeOf));
    return child || [];
  });
}

function escapeOf(character: string): string {
  return character === '\n' ? '\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}
