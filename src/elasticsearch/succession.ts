// How a new index takes the place of the live one, and what it takes over from it.
import { setTimeout as sleep } from 'node:timers/promises';
import { pathOf } from './client.js';
import {
  changeAliases,
  changeSettings,
  deleteIndex,
  findIndex,
  findNumbered,
  indexOfWriteAlias,
  isGenerated,
  nextNumbered,
  type FoundIndex,
  type Send,
} from './indexes.js';
import { settingEntries, type Mapping } from './mappings.js';
import { analysisUnitOf, isStatic } from './setting-changes.js';

const clonePollMs = 100;
/** A search that began before a swap fails if its index is deleted under it. */
export const runningSearchesMs = 3_000;

/** Settings that the server gives an index, or that say what state it is in. */
const serverSettings =
  /^(uuid|creation_date|provided_name|version\.|history\.|resize\.|shrink\.|blocks\.|verified_|frozen|routing\.allocation\.(initial_recovery|include\._tier_preference)|replication\.|remote_store\.|lifecycle\.indexing_complete)/;

export interface Inheritance {
  /** By their dotted names. */
  settings: Record<string, unknown>;
  /** Set where the user has made the index. */
  mappings?: Mapping;
}

/**
 * What the live index has and the pipeline file does not say. One that Rowtide made or adopted is to get the file's
 * definition, and passes on only what operators tune.
 */
export function inheritanceOf(live: FoundIndex | undefined, file: { settings: object; adopt: boolean }): Inheritance {
  if (!live) return { settings: {} };
  const isUsers = !isGenerated(live) && !file.adopt;
  // An analyzer is replaced whole.
  const unitOf = (name: string): string => analysisUnitOf(name) ?? name;
  const inFile = new Set(settingEntries(file.settings).map(([name]) => unitOf(name)));
  const wasInFile = (name: string): boolean => Object.hasOwn(live.metadata?.asked?.settings ?? {}, name);
  const kept = settingEntries(live.given.settings).filter(
    ([name]) =>
      !inFile.has(unitOf(name)) && !serverSettings.test(name) && (isStatic(name) ? isUsers : !wasInFile(name)),
  );
  const settings = Object.fromEntries(kept.map(([name, value]) => [`index.${name}`, value]));
  return {
    settings,
    ...(isUsers && { mappings: { ...live.parameters, _meta: live.meta, properties: live.properties } }),
  };
}

/** A template can give a new index the aliases of the live one, and searches would then find each document twice. */
export async function removeSharedAliases(send: Send, live: FoundIndex, writeAlias: string): Promise<void> {
  const next = await findIndex(send, writeAlias);
  const aliases = next?.aliases.filter((alias) => live.aliases.includes(alias)) ?? [];
  if (next && aliases.length > 0) await changeAliases(send, [{ remove: { index: next.name, aliases } }]);
}

/**
 * Makes a name stand for another index, in one step, and every other alias of the old index too. A plain index of that
 * name has to go for the alias to exist, and is kept as a clone.
 * @returns the name under which the old index is kept
 */
export async function replaceBehindAlias(
  send: Send,
  name: string,
  successor: string,
  dropsOld: boolean,
): Promise<string | undefined> {
  const old = await findIndex(send, name);
  if (old?.name === successor) return undefined;
  const moved = Object.entries({ [name]: {}, ...old?.given.aliases }).filter(
    ([alias]) => indexOfWriteAlias(alias) !== name,
  );
  const additions = moved.map(([alias, definition]) => ({ add: { index: successor, alias, ...definition } }));
  if (!old) return changeAliases(send, additions).then(() => undefined);
  if (old.name === name) {
    const swap = (): Promise<void> => changeAliases(send, [...additions, { remove_index: { index: name } }]);
    return dropsOld ? swap().then(() => undefined) : withClone(send, old, swap);
  }

  await changeAliases(send, [...additions, { remove: { index: old.name, aliases: old.aliases } }]);
  if (!dropsOld) return old.name;
  await sleep(runningSearchesMs);
  await deleteIndex(send, old.name);
  return undefined;
}

/** Runs `replace` once the index has a whole copy. If anything fails, the index takes writes again. @returns the copy */
async function withClone(send: Send, { name, settings }: FoundIndex, replace: () => Promise<void>): Promise<string> {
  const copy = nextNumbered(name, await findNumbered(send, name));
  await changeSettings(send, name, { 'blocks.write': true });
  try {
    await send({ method: 'POST', path: pathOf(name, '_clone', encodeURIComponent(copy)) });
    // The copy is made from the original's files, so that has to stay until every shard has started.
    await untilStarted(send, copy, settings, Infinity);
    await replace();
    return copy;
  } catch (error) {
    if ((await findIndex(send, name))?.name === name) {
      await changeSettings(send, name, { 'blocks.write': null });
      await deleteIndex(send, copy);
    }
    throw error;
  }
}

/** @returns whether every shard of a clone has started in time. @param settings those of its original */
export async function untilStarted(
  send: Send,
  clone: string,
  settings: Map<string, string>,
  withinMs: number,
): Promise<boolean> {
  for (const sinceMs = performance.now(); performance.now() - sinceMs < withinMs; await sleep(clonePollMs))
    if ((await countStarted(send, clone)) >= Number(settings.get('number_of_shards'))) return true;
  return false;
}

async function countStarted(send: Send, index: string): Promise<number> {
  type Recovery = Record<string, { shards: { primary: boolean; stage: string }[] }>;
  const query = { filter_path: '*.shards.stage,*.shards.primary' };
  const recovery = await send<Recovery>({ method: 'GET', path: pathOf(index, '_recovery'), query });
  return recovery[index]?.shards.filter(({ primary, stage }) => primary && stage === 'DONE').length ?? 0;
}
