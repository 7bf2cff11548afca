/**
 * Sorted sets in the transport's state, for what is too large to keep in memory.
 *
 * A change shows at once, and is stored with the next commit. Until then it lies in an overlay, which the outbox keeps
 * small. A set's name is the start of its keys. Members are ASCII, so that they sort here as they do on the disk.
 */
import { createHash } from 'node:crypto';
import type { Entries } from '../../broker/record-batches.js';
import { Condition } from '../../support/condition.js';
import type { Transport } from '../../transport/transport.js';

const maxPlainLength = 40;
/** What an unstored change takes in memory beyond its text, in the outbox's terms. */
const changeOverheadBytes = 100;
/**
 * Added for each set that has unstored changes. Sets lie apart in the store, which keeps every page that a commit
 * changes in memory. It is less than a page, since small sets that are written in turn share theirs.
 */
const setOverheadBytes = 512;

interface SetChange {
  set: string;
  member: string;
  value: string | undefined;
}

/** A short member for a list of values. Whole numbers keep their order, so rows that are read in turn lie together. */
export function memberOf(values: (string | null)[]): string {
  const isPlain = (value: string | null): value is string =>
    value !== null && value.length <= maxPlainLength && /^[\w.:-]*$/.test(value);
  if (values.every(isPlain)) return values.map((value) => String.fromCharCode(48 + value.length) + value).join('');
  // Long values keep their beginning, for the same reason.
  return `#${/^\w{0,24}/.exec(values[0] ?? '')?.[0]}#${createHash('sha1').update(JSON.stringify(values)).digest('base64url')}`;
}

export class StateSets {
  /** Notified when sets have gone out of use, which the janitor then removes. */
  readonly retired = new Condition();
  retirements = 0;
  /** Of the changes since the last commit. */
  byteLength = 0;
  private readonly overlay = new Map<string, Map<string, SetChange>>();
  private changes: SetChange[] = [];

  constructor(private readonly transport: Transport) {}

  get(set: string, member: string): string | undefined {
    const change = this.overlay.get(set)?.get(member);
    return change ? change.value : this.transport.readState(set + member);
  }

  /** Undefined removes the member. */
  put(set: string, member: string, value: string | undefined): void {
    const change = { set, member, value };
    const members = this.overlay.get(set) ?? new Map<string, SetChange>();
    if (members.size === 0) this.byteLength += setOverheadBytes;
    this.overlay.set(set, members.set(member, change));
    this.changes.push(change);
    this.byteLength += set.length + member.length + (value?.length ?? 0) + changeOverheadBytes;
  }

  /** The first members behind one, with their values. */
  page(set: string, after: string | undefined, limit: number): [member: string, value: string][] {
    const unstored = this.overlay.get(set);
    const found: [string, string][] = [];
    for (const [key, value] of this.transport.listState(set, after === undefined ? undefined : set + after)) {
      const member = key.slice(set.length);
      if (!unstored?.has(member) && found.push([member, value]) === limit) break;
    }
    if (!unstored) return found;
    const last = found[limit - 1]?.[0];
    for (const { member, value } of unstored.values()) {
      const isWithin = (after === undefined || member > after) && (last === undefined || member < last);
      if (value !== undefined && isWithin) found.push([member, value]);
    }
    return found.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit);
  }

  noteRetirement(): void {
    this.retirements++;
    this.retired.notify();
  }

  /** Adds the changes to the entries of a commit. @returns what to call once that is stored */
  drainInto(entries: Entries): () => void {
    const { changes, overlay } = this;
    for (const { set, member, value } of changes) entries[set + member] = value ?? null;
    this.changes = [];
    this.byteLength = 0;
    return () => {
      for (const change of changes) {
        const members = overlay.get(change.set);
        if (members?.get(change.member) !== change) continue;
        members.delete(change.member);
        if (members.size === 0) overlay.delete(change.set);
      }
    };
  }
}
