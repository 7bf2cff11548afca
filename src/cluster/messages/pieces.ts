// RocketMQ may hand the parts of a large row to different consumers, so such a row waits on the shelf instead.
import type { Shelf } from '../../support/state-store.js';
import type { PackHeader } from './pack.js';

const pieceBytes = 2 << 20;

export type PackName = Pick<PackHeader, 'history' | 'lane' | 'id'> & { route: string };

function idOf({ route, history, lane, id }: PackName, piece: number): string {
  return `piece/${route}.${history}.${lane}.${id}.${piece}`;
}

/** @returns how many pieces */
export async function shelvePieces(
  shelf: Shelf,
  name: PackName,
  records: Buffer,
  signal: AbortSignal,
): Promise<number> {
  const pieces = Math.ceil(records.length / pieceBytes);
  for (let piece = 0; piece < pieces; piece++) {
    const value = { base64: records.toString('base64', piece * pieceBytes, (piece + 1) * pieceBytes) };
    await shelf.write([{ id: idOf(name, piece), value, over: undefined }], signal);
  }
  return pieces;
}

/** @returns undefined if one is gone */
export async function fetchPieces(
  shelf: Shelf,
  name: PackName,
  pieces: number,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const parts: Buffer[] = [];
  for (let piece = 0; piece < pieces; piece++) {
    const [found] = await shelf.read<{ base64: string }>([idOf(name, piece)], signal);
    if (!found) return undefined;
    parts.push(Buffer.from(found.value.base64, 'base64'));
  }
  return Buffer.concat(parts);
}

export async function removePieces(
  shelf: Shelf,
  isSpent: (name: PackName) => boolean,
  signal: AbortSignal,
): Promise<void> {
  const isOfSpentPack = (pieceId: string): boolean => {
    const [route = '', history = '', lane, id] = pieceId.slice('piece/'.length).split('.');
    return isSpent({ route, history, lane: Number(lane), id: Number(id) });
  };
  for await (const ids of shelf.list('piece', signal)) await shelf.remove(ids.filter(isOfSpentPack), signal);
}
