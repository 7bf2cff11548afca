// RocketMQ may hand the parts of a large row to different consumers, so such a row waits in the state store instead.
import type { StateStore } from '../../support/state-store.js';
import type { PackHeader } from './pack.js';

const pieceBytes = 2 << 20;

export type PackName = Pick<PackHeader, 'history' | 'lane' | 'id'> & { route: string };

function idOf({ route, history, lane: partition, id }: PackName, piece: number): string {
  return `piece/${route}.${history}.${partition}.${id}.${piece}`;
}

/** @returns how many pieces */
export async function storePieces(
  store: StateStore,
  name: PackName,
  records: Buffer,
  signal: AbortSignal,
): Promise<number> {
  const pieces = Math.ceil(records.length / pieceBytes);
  for (let piece = 0; piece < pieces; piece++) {
    const value = { base64: records.toString('base64', piece * pieceBytes, (piece + 1) * pieceBytes) };
    await store.write([{ id: idOf(name, piece), value, over: undefined }], signal);
  }
  return pieces;
}

/** @returns undefined if one is gone */
export async function fetchPieces(
  store: StateStore,
  name: PackName,
  pieces: number,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const parts: Buffer[] = [];
  for (let piece = 0; piece < pieces; piece++) {
    const [found] = await store.read<{ base64: string }>([idOf(name, piece)], signal);
    if (!found) return undefined;
    parts.push(Buffer.from(found.value.base64, 'base64'));
  }
  return Buffer.concat(parts);
}

export async function removePieces(
  store: StateStore,
  isSpent: (name: PackName) => boolean,
  signal: AbortSignal,
): Promise<void> {
  const isOfSpentPack = (pieceId: string): boolean => {
    const [route = '', history = '', partition, id] = pieceId.slice('piece/'.length).split('.');
    return isSpent({ route, history, lane: Number(partition), id: Number(id) });
  };
  for await (const ids of store.list('piece', signal)) await store.remove(ids.filter(isOfSpentPack), signal);
}
