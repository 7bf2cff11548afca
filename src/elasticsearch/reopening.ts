/**
 * Gives an index other analyzers, and guarantees that no search fails for it.
 *
 * Only a closed index takes them, and a closed index answers nothing. So its writes are blocked, and a clone, which
 * shares its files, has its aliases for the few seconds. The index keeps its name, its UUID and its documents. Each step
 * looks at what is there, so calling this again completes a call that was interrupted.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { pathOf, SinkError } from './client.js';
import {
  changeAliases,
  changeSettings,
  deleteIndex,
  findIndex,
  indexOfWriteAlias,
  isEmpty,
  standInSuffix,
  type FoundIndex,
  type Send,
} from './indexes.js';
import type { Settings } from './setting-changes.js';
import { runningSearchesMs, untilStarted } from './succession.js';

/** A server that is short of disk space never starts the clone, and writes are blocked meanwhile. */
const clonePatienceMs = 30_000;

/** @returns why the server would not do it. The index is then as it was. */
export async function reopenWith(
  send: Send,
  index: FoundIndex,
  settings: Settings,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { name } = index;
  const refusal =
    Object.keys(settings).length === 0
      ? undefined
      : await closeAndChange(send, index, settings, signal).catch(reasonOf);

  await send({ method: 'POST', path: pathOf(name, '_open') }).catch(reasonOf);
  // This throws until every shard answers.
  await isEmpty(send, name);
  const clone = await findStandIn(send, name);
  if (clone) await moveAliases(send, clone, name);
  await changeSettings(send, name, { 'blocks.write': null });
  if (clone?.aliases.length) await sleep(runningSearchesMs, undefined, { signal });
  if (clone) await deleteIndex(send, clone.name);
  return refusal;
}

async function closeAndChange(
  send: Send,
  index: FoundIndex,
  settings: Settings,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { name } = index;
  const standIn = name + standInSuffix;
  if (!(await findStandIn(send, name))?.aliases.length) {
    // One that an interrupted call has left may be older than the index.
    await deleteIndex(send, standIn);
    await changeSettings(send, name, { 'blocks.write': true });
    const body = { settings: { 'index.number_of_replicas': 0, 'index.auto_expand_replicas': false } };
    const path = pathOf(name, '_clone', encodeURIComponent(standIn));
    await send({ method: 'POST', path, query: { wait_for_active_shards: 0 }, body });
    if (!(await untilStarted(send, standIn, index.settings, clonePatienceMs))) return 'its clone does not start';
    await isEmpty(send, standIn);
    await moveAliases(send, index, standIn);
    await sleep(runningSearchesMs, undefined, { signal });
  }
  await send({ method: 'POST', path: pathOf(name, '_close') });
  await changeSettings(send, name, settings);
  return undefined;
}

/** An account's privileges need not cover the stand-in's name. There is none then, if the index has its aliases. */
async function findStandIn(send: Send, name: string): Promise<FoundIndex | undefined> {
  try {
    return await findIndex(send, name + standInSuffix);
  } catch (error) {
    const isForbidden = error instanceof SinkError && error.status === 403;
    if (isForbidden && publicAliasesOf(await findIndex(send, name)).length > 0) return undefined;
    throw error;
  }
}

function publicAliasesOf(index: FoundIndex | undefined): [alias: string, definition: object][] {
  return Object.entries(index?.given.aliases ?? {}).filter(([alias]) => indexOfWriteAlias(alias) === undefined);
}

async function moveAliases(send: Send, from: FoundIndex, to: string): Promise<void> {
  const actions = publicAliasesOf(from).flatMap(([alias, definition]) => [
    { remove: { index: from.name, alias } },
    { add: { index: to, alias, ...definition } },
  ]);
  if (actions.length > 0) await changeAliases(send, actions);
}

/**
 * Cloning or closing can be forbidden: by a hosted service with 401, by privileges with 403, and by a setting of the
 * cluster with 500. @throws what is no refusal
 */
function reasonOf(error: unknown): string {
  if (error instanceof SinkError && (!error.isOutage || [401, 403, 500].includes(error.status))) return error.message;
  throw error;
}
