// Whose an index is, as far as its metadata and the state can tell.
import { RowtideError } from '../support/errors.js';
import { isEmpty, isOwnedBy, type FoundIndex, type Owner, type Send } from './indexes.js';

/** A physical index that a pipeline has been let into, with the owner that its metadata named when that was last read. */
export interface Claimed extends Partial<Owner> {
  uuid: string;
  /** That of the pipeline's source then. It is not the owner's in the moment of a takeover. */
  database?: string;
}

/** What a pipeline brings to show that an index is its own. */
export interface Claim {
  owner: Owner;
  /** The fingerprint of the source, once that has answered. */
  readonly server?: string | undefined;
  /** The state's record of the index. */
  readonly known?: { claimed?: Claimed } | undefined;
}

export function claimedOf({ uuid, metadata }: FoundIndex, { source }: Owner): Claimed {
  return {
    uuid,
    database: databaseIn(source),
    ...(metadata && { pipeline: metadata.pipeline, source: metadata.source }),
  };
}

/**
 * The source's address can change, and so can the pipeline's name, as long as the state knows the former one. Another
 * database makes it another pipeline.
 */
export function isClaimed(found: FoundIndex, claim: Claim): boolean {
  const { metadata, uuid } = found;
  const { owner, known: { claimed } = {} } = claim;
  if (!metadata) return uuid === claimed?.uuid;
  const isAsLeft =
    uuid === claimed?.uuid &&
    (claimed.database ?? databaseIn(metadata.source)) === databaseIn(owner.source) &&
    isOwnedBy(found, { pipeline: metadata.pipeline, source: '', ...claimed });
  const isSameSource = isFilledFrom(found, claim) && databaseIn(metadata.source) === databaseIn(owner.source);
  return isAsLeft || isOwnedBy(found, owner) || (metadata.pipeline === owner.pipeline && isSameSource);
}

/** Why the documents may not be this pipeline's copy of this source, if the index has any. */
export type Doubt = 'owner' | 'adoption' | 'foreign' | 'server';

/** @param isFollowed whether the binlog leads without a gap from the server that filled the index to this one */
export function doubtOn(found: FoundIndex, claim: Claim, isFollowed: boolean): Doubt | undefined {
  if (!isClaimed(found, claim)) return found.metadata ? 'owner' : claim.known?.claimed ? 'foreign' : 'adoption';
  return isFollowed || isFilledFrom(found, claim) ? undefined : 'server';
}

function databaseIn(address: string): string {
  return address.slice(address.indexOf('/') + 1);
}

function isFilledFrom({ metadata }: FoundIndex, { server }: Claim): boolean {
  return server !== undefined && metadata?.server === server;
}

/** @throws unless the index is this pipeline's, has neither an owner nor documents, or is to be adopted */
export async function refuseUnclaimed(
  send: Send,
  found: FoundIndex,
  index: { name: string; adopt: boolean; at(key: string): string },
  claim: Claim,
): Promise<void> {
  if (index.adopt || isClaimed(found, claim) || (!found.metadata && (await isEmpty(send, found.name)))) return;
  const [whose, consent] = found.metadata
    ? [`belongs to the pipeline ${ownerOf(found)}`, ', and then rowtide accept']
    : ['holds documents that Rowtide did not write', ''];
  throw new RowtideError(
    `Index ${index.name} ${whose}.`,
    `Choose another name, or let this pipeline take it over and delete what no row accounts for, with adopt: true at ${index.at('adopt')}${consent}`,
  );
}

export function ownerOf({ metadata }: FoundIndex): string | undefined {
  return metadata && `${metadata.pipeline} of ${metadata.source}`;
}
