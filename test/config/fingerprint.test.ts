import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { definitionToStore } from '../../src/config/fingerprint.js';
import { readModuleGraph } from '../../src/config/module-graph.js';
import { scratchFolder } from '../helpers/rowtide.js';
import { load, servers } from './support.js';

const indexOf = async (keys: string) => (await load(`${servers}indexes:\n  i: { ${keys} }`)).indexes[0]!;

describe('two definitions', () => {
  it.each([
    ['table: t', 'table: [t]'],
    ['table: t, columns: [a, b]', "table: t, columns: ['a,b']"],
    ["table: t, computed: { a: '1,b=2' }", 'table: t, computed: { a: 1, b: 2 }'],
    ['table: t, id: [a, b]', 'table: t, id: [b, a]'],
  ])('differ, also where an earlier release stored the first: %s and %s', async (one, other) => {
    const [first, second] = [await indexOf(one), await indexOf(other)];
    for (const stored of [definitionToStore(first), { fingerprint: first.legacyFingerprint, section: first.section }]) {
      expect(definitionToStore(second, stored).fingerprint).not.toBe(stored.fingerprint);
    }
  });

  it('are one where only the order of keys, settings or consent differ, from one upgrade to the next', async () => {
    const first = await indexOf('table: t, rename: { a: b, c: d }');
    const second = await indexOf('rename: { c: d, a: b }, table: t, adopt: true, settings: { number_of_replicas: 0 }');
    const upgraded = definitionToStore(second, { fingerprint: first.legacyFingerprint, section: first.section });
    expect(definitionToStore(first, upgraded).fingerprint).toBe(first.legacyFingerprint);
  });
});

describe("a module's digest", () => {
  function digestOf(files: Record<string, string>) {
    const { dir } = scratchFolder();
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, name)), { recursive: true });
      writeFileSync(join(dir, name), text);
    }
    return readModuleGraph(join(dir, 'top.mjs')).digest;
  }
  const around = {
    'package.json': '{ "imports": { "#part": "./lib/part.js" } }',
    'node_modules/pkg/package.json': '{ "exports": { "import": "./main.js" } }',
    'node_modules/pkg/main.js': "import '../../lib/part.js';",
    'loop.mjs': "import './top.mjs'; export * from './lib/part.js';",
  };
  const follows = (code: string) =>
    new Set(['1', '2'].map((part) => digestOf({ ...around, 'top.mjs': code, 'lib/part.js': part }))).size === 2;

  it.each([
    "import { a } from './lib/part.js';",
    "import './lib/part.js'",
    "export type T = 1\nimport a from './lib/part.js'",
    'await import(`./lib/part.js`)',
    "const a = require('./lib/part')",
    "import './loop.mjs';",
    "import a from '#part';",
    "import a from 'pkg';",
    "fs.readFileSync(new URL('./lib/part.js', import.meta.url))",
    "await readFile(path.join(import.meta.dirname, 'lib/part.js'))",
  ])('follows %s', (code) => expect(follows(code)).toBe(true));

  it.each([
    "/** @type {import('pkg').Transform} */",
    "import type { Transform } from 'pkg';",
    "import fs from 'node:fs'; fs.appendFileSync('./lib/part.js', ''); import('./missing.js')",
  ])('does not follow %s, nor the folder that it is in', (code) => expect(follows(code)).toBe(false));
});
