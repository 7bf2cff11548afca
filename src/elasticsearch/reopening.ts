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
  const standIn = name + standInSuffix;
  const refusal =
    Object.keys(settings).length === 0
      ? undefined
      : await closeAndChange(send, index, settings, signal).catch(reasonOf);

  await send({ method: 'POST', path: pathOf(name, '_open') }).catch(reasonOf);
  // This throws until every shard answers.
  await isEmpty(send, name);
  const hasMoved = await moveAliases(send, standIn, name);
  await changeSettings(send, name, { 'blocks.write': null });
  if (hasMoved) await sleep(runningSearchesMs, undefined, { signal });
  await deleteIndex(send, standIn).catch(reasonOf);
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
  if (!(await isUsed(send, standIn))) {
    // One that an interrupted call has left may be older than the index.
    await deleteIndex(send, standIn);
    await changeSettings(send, name, { 'blocks.write': true });
    const body = { settings: { 'index.number_of_replicas': 0, 'index.auto_expand_replicas': false } };
    const path = pathOf(name, '_clone', encodeURIComponent(standIn));
    await send({ method: 'POST', path, query: { wait_for_active_shards: 0 }, body });
    if (!(await untilStarted(send, standIn, index.settings, clonePatienceMs))) return 'its clone does not start';
    await isEmpty(send, standIn);
    await moveAliases(send, name, standIn);
    await sleep(runningSearchesMs, undefined, { signal });
  }
  await send({ method: 'POST', path: pathOf(name, '_close') });
  await changeSettings(send, name, settings);
  return undefined;
}

async function isUsed(send: Send, standIn: string): Promise<boolean> {
  const found = await findIndex(send, standIn).catch((error: unknown) => void reasonOf(error));
  return found !== undefined && found.aliases.length > 0;
}

/** Moves all but the write aliases, in one step. @returns whether there were any */
async function moveAliases(send: Send, from: string, to: string): Promise<boolean> {
  const found = await findIndex(send, from).catch((error: unknown) => void reasonOf(error));
  const moved = Object.entries(found?.given.aliases ?? {}).filter(([alias]) => indexOfWriteAlias(alias) === undefined);
  const actions = moved.flatMap(([alias, definition]) => [
    { remove: { index: from, alias } },
    { add: { index: to, alias, ...definition } },
  ]);
  if (actions.length > 0) await changeAliases(send, actions);
  return actions.length > 0;
}

/** A hosted service may forbid cloning or closing, and so may an account's privileges. @throws what is no refusal */
function reasonOf(error: unknown): string {
  if (error instanceof SinkError && (!error.isOutage || error.status === 403)) return error.message;
  throw error;
}
