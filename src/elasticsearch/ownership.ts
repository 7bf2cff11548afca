// Whose an index is, as far as its metadata and the state can tell.
import { RowtideError } from '../support/errors.js';
import { isEmpty, isOwnedBy, type FoundIndex, type Owner, type Send } from './indexes.js';

/** What a pipeline brings to show that an index is its own. */
export interface Claim {
  owner: Owner;
  /** The fingerprint of the source, once that has answered. */
  readonly server?: string | undefined;
  /** The index that the state has written to, and the owner that its metadata named then. */
  readonly known?: { uuid?: string; pipeline?: string; source: string } | undefined;
}

/** The source's address can change, and so can the pipeline's name, as long as the state knows the former one. */
export function isClaimed(found: FoundIndex, { owner, server, known }: Claim): boolean {
  const { metadata, uuid } = found;
  const isAsLeft = !metadata || isOwnedBy(found, { pipeline: metadata.pipeline, source: '', ...known });
  if (uuid === known?.uuid && isAsLeft) return true;
  const isSameServer = server !== undefined && metadata?.server === server;
  return isOwnedBy(found, owner) || (metadata?.pipeline === owner.pipeline && isSameServer);
}

/** @throws unless the index is this pipeline's, has neither an owner nor documents, or is to be adopted */
export async function refuseUnclaimed(
  send: Send,
  found: FoundIndex,
  index: { name: string; adopt: boolean; at(key: string): string },
  claim: Claim,
): Promise<void> {
  if (index.adopt || isClaimed(found, claim) || (!found.metadata && (await isEmpty(send, found.name)))) return;
  const whose = found.metadata
    ? `belongs to the pipeline ${found.metadata.pipeline} of ${found.metadata.source}`
    : 'holds documents that Rowtide did not write';
  throw new RowtideError(
    `Index ${index.name} ${whose}.`,
    `Choose another name, or let this pipeline take it over and delete what no row accounts for, with adopt: true at ${index.at('adopt')}`,
  );
}
