// Finds the files that a module's behaviour follows from, without running it. A name that is computed at run time is
// not found.
import { resolve as resolveImport } from 'import-meta-resolve';
import jsTokens from 'js-tokens';
import { createHash } from 'node:crypto';
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const codeFile = /\.[cm]?[jt]s$/;
/** Each is tested on the tokens before a string, joined by spaces. */
const beforeImport = /(?<!(?:import|export) type (?:\{[^{}]*\}|\w+|\* as \w+) )\bfrom$|(?<!\. )\bimport(?: \()?$/;
const beforeRequire = /\brequire \($/;
const beforeRead = /\breadFile(?:Sync)? \((?: [\w.,(]+)*$/;
const keptTokens = 40;

export interface ModuleGraph {
  /** The hash of each file by its path, the module's own first. */
  files: Map<string, string>;
  /** Of all their contents, and none of their paths. For a module that stands alone, it is the hash of its code. */
  digest: string;
}

/** A module with what it imports or requires, through every level, and the files that those read by a fixed name. */
export function readModuleGraph(entry: string): ModuleGraph {
  const files = new Map<string, string>();
  const queue = new Set([realpathSync(entry)]);
  for (const file of queue) {
    const content = readFileSync(file);
    files.set(file, sha256(content));
    if (files.size === 1 || codeFile.test(file))
      for (const used of filesUsedBy(file, content.toString())) queue.add(used);
  }
  const hashes = [...files.values()];
  return { files, digest: hashes.length === 1 ? hashes.join() : sha256(hashes.join()) };
}

export function isInPackage(file: string): boolean {
  return file.split(path.sep).includes('node_modules');
}

function sha256(content: Buffer | string): string {
  return createHash('sha256').update(content).digest('hex');
}

function* filesUsedBy(file: string, code: string): Generator<string> {
  let before: string[] = [];
  for (const { type, value } of jsTokens(code)) {
    if (/Comment$|WhiteSpace|LineTerminator/.test(type)) continue;
    if (type !== 'StringLiteral' && type !== 'NoSubstitutionTemplate') {
      if (before.push(value) > 2 * keptTokens) before = before.slice(-keptTokens);
      continue;
    }
    const [name, context] = [value.slice(1, -1), before.join(' ')];
    before = [];
    if (beforeImport.test(context)) yield* existing(() => fileURLToPath(resolveImport(name, pathToFileURL(file).href)));
    if (beforeRequire.test(context)) yield* existing(() => createRequire(file).resolve(name));
    if (beforeRead.test(context) && !isInPackage(file)) {
      yield* existing(() => path.resolve(path.dirname(file), name));
      yield* existing(() => path.resolve(name));
    }
  }
}

/** Nothing for a module of Node's own, native code, which differs by machine, or a name that leads to no file. */
function existing(resolve: () => string): string[] {
  try {
    const file = resolve();
    return path.isAbsolute(file) && !file.endsWith('.node') && statSync(file).isFile() ? [realpathSync(file)] : [];
  } catch {
    return [];
  }
}
