/**
 * The documents and the rows that an index has yet to read again. It is a set, on the disk.
 *
 * A request for something that is in the set merges with it. If that is being read, or is a fan-out with some pages
 * done, it is finished first, and then read once more for all the requests that came meanwhile. So the set is bounded
 * by the tables, and nothing in it is ever started over. An entry leaves in the commit that holds its documents.
 *
 * The newest requests can be taken at once. All others are taken in the order of the set, round and round.
 */
import { createHash } from 'node:crypto';
import type { DocumentKey } from '../../model/id.js';
import { beforeAll, type Sequence } from '../../model/version.js';
import type { KeyCursor } from '../../mysql/query/table-reader.js';
import { Condition } from '../../support/condition.js';
import { earlier, type Since } from '../capture-state.js';
import { memberOf, type StateSets } from '../publish/state-sets.js';

export const rereadsRoot = 'owed/';
const maxBundleEntries = 1_000;

/** Tables and columns go by their names, so an entry keeps its meaning when the file or a table changes. */
export type RereadTarget = DocumentTarget | RowsTarget;

export interface DocumentTarget extends DocumentKey {
  /** The view's name. */
  view: string;
}

/** The documents that hold a row with these values. */
export interface RowsTarget {
  view: string;
  /** The `path` of a dependency. Without it, every dependency that has the columns. */
  path?: string;
  columns: string[];
  values: (string | null)[];
}

/** How far a fan-out has come. */
export interface FanOutProgress {
  after: KeyCursor;
  /** With how many others at most it is read. Halving this sets those that touch few documents apart. */
  share: number;
  /** The cursor holds only for the tables as they were defined then. */
  definedAt: Sequence;
}

interface OwedEntry {
  target: RereadTarget;
  since: Since;
  /** The latest request that a reading from the start has to see. */
  requestedAt: Sequence;
  progress?: FanOutProgress;
  /** The oldest request since it was begun. */
  again?: Since;
}

/** Why something is read: from when it is owed, and the latest change that the reading has to see. */
export interface Cause {
  since: Since;
  notBefore: Sequence;
}

/** Entries that one query serves. */
export interface Bundle<T extends RereadTarget = RereadTarget> extends Cause {
  members: string[];
  targets: [T, ...T[]];
  progress?: FanOutProgress;
}

export class OwedRereads {
  length = 0;
  readonly changed = new Condition();
  private readonly set: string;
  /** How many entries are owed since each moment, the oldest first. */
  private ages = new Map<Sequence, { since: Since; count: number }>();
  private newestAge = beforeAll;
  private isSorted = true;
  private readonly recent = new Set<string>();
  private readonly taken = new Map<string, OwedEntry>();
  private cursor: string | undefined;
  private readonly digests = new Map<string, string>();

  constructor(
    id: string,
    private readonly sets: StateSets,
  ) {
    this.set = `${rereadsRoot}${id}/`;
    for (let page = this.page(undefined); page.length > 0; page = this.page(page.at(-1)?.[0])) {
      for (const [, entry] of page) this.count(entry, 1);
    }
  }

  get oldest(): Since | undefined {
    if (!this.isSorted) this.ages = new Map([...this.ages].sort(([a], [b]) => a - b));
    this.isSorted = true;
    return this.ages.values().next().value?.since;
  }

  get hasRecent(): boolean {
    return this.recent.size > 0;
  }

  get hasOlder(): boolean {
    return this.length > this.recent.size + this.taken.size;
  }

  /** A request from the stream. @param requestedAt no earlier than the change that it is for */
  add(target: RereadTarget, since: Since, requestedAt: Sequence): void {
    const member = this.merge({ target, since, requestedAt });
    if (member !== undefined) this.noteRecent(member);
    this.changed.notify();
  }

  /** What a reading has led to. */
  addBehind({ since, notBefore }: Cause, target: RereadTarget, progress?: FanOutProgress): void {
    const member = this.merge({ target, since, requestedAt: notBefore, progress });
    if (member !== undefined && !progress) this.noteRecent(member);
    this.changed.notify();
  }

  takeRecent(): Bundle[] {
    const byShape = new Map<string, [string, OwedEntry][]>();
    for (const member of this.recent) {
      const alike = byShape.get(shapeIn(member)) ?? [];
      alike.push([member, this.read(member)!]);
      byShape.set(shapeIn(member), alike);
    }
    this.recent.clear();
    return [...byShape.values()].map((entries) => this.take(entries));
  }

  /** Call only if `hasOlder`. */
  takeOlder(): Bundle {
    const isFree = ([member]: [string, unknown]): boolean => !this.taken.has(member) && !this.recent.has(member);
    let first: [string, OwedEntry] | undefined;
    for (let limit = 1; !first; limit = maxBundleEntries) {
      const page = this.page(this.cursor, limit);
      first = page.find(isFree);
      this.cursor = (first ?? page.at(-1))?.[0];
    }
    const [member, { progress }] = first;
    const shape = shapeIn(member);
    const progressText = JSON.stringify(progress);
    const room = (progress?.share ?? maxBundleEntries) - 1;
    const entries = [first];
    let isUnbroken = true;
    for (const other of room > 0 ? this.page(member, room) : []) {
      if (isFree(other) && shapeIn(other[0]) === shape && JSON.stringify(other[1].progress) === progressText) {
        entries.push(other);
        if (isUnbroken) this.cursor = other[0];
      } else isUnbroken = false;
    }
    return this.take(entries);
  }

  /** Ends the reading of a bundle. @param progress where it goes on, unless it is done */
  finish({ members }: Bundle, progress?: FanOutProgress): void {
    for (const member of members) {
      const entry = this.taken.get(member)!;
      const { target, requestedAt, again } = entry;
      this.taken.delete(member);
      if (progress) this.replace(member, entry, { ...entry, progress });
      else this.replace(member, entry, again && { target, requestedAt, since: again });
      // One that took several pages waits for its turn.
      if (again && !progress && !entry.progress) this.noteRecent(member);
    }
    this.changed.notify();
  }

  /** Makes all that is taken free again, for when its readers have ended. */
  release(): void {
    this.taken.clear();
  }

  /** @returns its member, unless it has merged with something that is begun */
  private merge(request: OwedEntry): string | undefined {
    const member = this.memberOf(request.target);
    const known = this.taken.get(member) ?? this.read(member);
    if (!known) {
      this.replace(member, undefined, request);
      return member;
    }
    const isBegun = this.taken.has(member) || known.progress !== undefined;
    const requestedAt = Math.max(known.requestedAt, request.requestedAt) as Sequence;
    const age = isBegun ? 'again' : 'since';
    const oldest = earlier(request.since, known[age]);
    // A row that changes again and again in a backlog costs one write.
    if (requestedAt !== known.requestedAt || oldest.at !== known[age]?.at) {
      const merged = { ...known, [age]: oldest, requestedAt };
      this.replace(member, known, merged);
      if (this.taken.has(member)) this.taken.set(member, merged);
    }
    return isBegun ? undefined : member;
  }

  private noteRecent(member: string): void {
    if (this.recent.size >= maxBundleEntries) this.recent.clear();
    this.recent.add(member);
  }

  private take(entries: [string, OwedEntry][]): Bundle {
    const [[, { target, since, progress }]] = entries as [[string, OwedEntry]];
    const bundle: Bundle = { members: [], targets: [target], since, notBefore: beforeAll, progress };
    for (const [member, entry] of entries) {
      this.taken.set(member, entry);
      if (bundle.members.push(member) > 1) bundle.targets.push(entry.target);
      bundle.since = earlier(entry.since, bundle.since);
      // The first page has waited until its change was visible, which can take a second.
      if (!progress && entry.requestedAt > bundle.notBefore) bundle.notBefore = entry.requestedAt;
    }
    return bundle;
  }

  private replace(member: string, former: OwedEntry | undefined, entry: OwedEntry | undefined): void {
    // In this order, so that a moment which both have keeps its place among the ages.
    if (entry) this.count(entry, 1);
    if (former) this.count(former, -1);
    this.sets.put(this.set, member, entry && JSON.stringify(entry));
  }

  private count({ since, again }: OwedEntry, step: number): void {
    this.length += step;
    for (const each of again ? [since, again] : [since]) {
      const age = this.ages.get(each.at) ?? { since: each, count: 0 };
      if (age.count === 0 && each.at < this.newestAge) this.isSorted = false;
      if (each.at > this.newestAge) this.newestAge = each.at;
      if ((age.count += step) > 0) this.ages.set(each.at, age);
      else this.ages.delete(each.at);
    }
  }

  private read(member: string): OwedEntry | undefined {
    const stored = this.length === 0 ? undefined : this.sets.get(this.set, member);
    return stored === undefined ? undefined : (JSON.parse(stored) as OwedEntry);
  }

  private page(after: string | undefined, limit = maxBundleEntries): [string, OwedEntry][] {
    return this.sets.page(this.set, after, limit).map(([member, stored]) => [member, JSON.parse(stored) as OwedEntry]);
  }

  /** Those that one query can serve lie side by side. */
  private memberOf(target: RereadTarget): string {
    const isDocument = 'key' in target;
    const text = JSON.stringify(isDocument ? [target.view] : [target.view, target.path, target.columns]);
    let digest = this.digests.get(text);
    if (!digest) this.digests.set(text, (digest = createHash('sha1').update(text).digest('base64url').slice(0, 10)));
    const values = isDocument ? [...target.key, target.routing ?? ''] : target.values;
    return `${digest}/${memberOf(values)}`;
  }
}

function shapeIn(member: string): string {
  return member.slice(0, member.indexOf('/'));
}
