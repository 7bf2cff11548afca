import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const checkout = join(import.meta.dirname, '..');
const pages = ['README.md', 'CONTRIBUTING.md', ...readdirSync(join(checkout, 'docs')).map((name) => `docs/${name}`)];

/** A link to a file of the project, with its anchor, or with the name in that file which the text then gives. */
const link = /\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)(?:\s+\(`(\w+)`\))?/g;

function anchorsOf(text: string) {
  return [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title!
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test.each(pages.filter((page) => page.endsWith('.md')))('every link of %s leads to what it names', (page) => {
  const path = join(checkout, page);
  const broken = [...readFileSync(path, 'utf8').matchAll(link)].filter(([, file, anchor, name]) => {
    const target = file ? join(dirname(path), file) : path;
    if (!existsSync(target)) return true;
    if (anchor) return !anchorsOf(readFileSync(target, 'utf8')).includes(anchor);
    const declaration = new RegExp(`(class|interface|type|function|async|private|readonly|^ ) ${name}\\b`, 'm');
    return name !== undefined && !declaration.test(readFileSync(target, 'utf8'));
  });
  expect(broken.map(([text]) => text)).toEqual([]);
});
