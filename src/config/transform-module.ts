import { readFile } from 'node:fs/promises';
import modules from 'node:module';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import type { Transform } from '../documents/transform.js';
import { messageOf, UsageError } from '../support/errors.js';
import { isInPackage, readModuleGraph, type ModuleGraph } from './module-graph.js';
import { reloadQuery, resolve } from './reload-hook.js';

export interface TransformModule {
  transform: Transform;
  code: string;
  /** Of the module with all that it uses. */
  digest: string;
}

/** The hash that each file had when this process first loaded it. */
const firstLoaded = new Map<string, string>();
let hasSeenEdit = false;
let hasHook = false;

/**
 * Loads a transform as its files are now, also in a process that has loaded an earlier state of them.
 * @param at names the key that gives it
 */
export async function loadTransform(file: string, at: string): Promise<TransformModule> {
  try {
    const graph = readModuleGraph(file);
    const url = pathToFileURL(file).href + reloadQuery + graph.digest;
    forgetEdited(graph, at);
    const exported = (await import(url)) as { default?: unknown; transform?: unknown };
    const transform = [exported.default, exported.transform].find((each) => typeof each === 'function');
    if (!transform) throw new TypeError('it exports no function');
    return { transform: transform as Transform, code: await readFile(file, 'utf8'), digest: graph.digest };
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError(
      `The module of ${at} cannot be used: ${messageOf(error)}`,
      'Name a JavaScript module whose default export takes a document and returns one, or null.',
    );
  }
}

/** Gets past Node's two caches of modules. A process in which no file was edited is left as it is. */
function forgetEdited({ files }: ModuleGraph, at: string): void {
  for (const [file, hash] of files) if (!firstLoaded.has(file)) firstLoaded.set(file, hash);
  const edited = [...files].flatMap(([file, hash]) => (firstLoaded.get(file) === hash ? [] : file));
  hasSeenEdit ||= edited.length > 0;
  if (!hasSeenEdit) return;

  const [entry] = files.keys();
  const require = modules.createRequire(import.meta.url);
  const required = [...files.keys()].filter((file) => require.cache[file] && (file === entry || !isInPackage(file)));
  const editedParts = edited.filter((file) => file !== entry);
  // A package may hold native code or state, and nothing renews an ES module that was required.
  const stuck = required.some((file) => types.isModuleNamespaceObject(require.cache[file]?.exports))
    ? editedParts[0]
    : editedParts.find(isInPackage);
  if (stuck !== undefined) {
    throw new UsageError(
      `The module of ${at} uses ${stuck}, which has changed, and which this process cannot load again.`,
      'Stop the pipeline, and run the command again.',
    );
  }

  for (const file of required) delete require.cache[file];
  // Left to `import`, a CommonJS module that re-exports a forgotten one gets an empty object.
  for (const file of required) require(file);
  if (editedParts.length > 0) addHook();
}

function addHook(): void {
  if (hasHook) return;
  hasHook = true;
  // Node 22.15 has the first, and later releases warn of the second.
  const { registerHooks } = modules as { registerHooks?: (hooks: object) => void };
  if (registerHooks) registerHooks({ resolve });
  else modules.register('./reload-hook.js', import.meta.url);
}
