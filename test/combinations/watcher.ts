import { ask, type SinkAccess } from '../helpers/search.js';

export interface Watched {
  index: string;
  id: number;
  routing?: number;
  /** Its row can leave the index and return. */
  mayReturn?: boolean;
}

interface History extends Watched {
  /** By the path of the row in the document. */
  revisions: Map<string, number>;
  isGone?: boolean;
}

type Lookup = { docs: { error?: unknown; _routing?: string; _source?: object }[] };

/**
 * Reads documents in real time. No `rev` in one may fall, embedded or not, one that has gone may not return,
 * and none may have a column that is left out.
 */
export class Watcher {
  #histories: History[] = [];

  constructor(private readonly sink: SinkAccess) {}

  add(watched: Watched) {
    this.#histories.push({ ...watched, revisions: new Map() });
  }

  /** Keeps the requests small, by dropping the oldest of the documents that have gone. */
  prune() {
    const dropped = this.#histories.filter(({ isGone, mayReturn }) => isGone && !mayReturn).slice(0, -8);
    this.#histories = this.#histories.filter((history) => !dropped.includes(history));
  }

  /** Looks once, and throws if a document has gone back. Looks must not overlap. */
  async look() {
    const histories = [...this.#histories];
    const { docs } = await ask<Lookup>(this.sink, 'POST', '/_mget', {
      docs: histories.map(({ index, id, routing }) => ({ _index: index, _id: `${id}`, routing: routing?.toString() })),
    });
    for (const [at, { error, _routing, _source }] of docs.entries()) {
      const history = histories[at]!;
      // A reindex can drop the index between the moment that its alias is resolved and the read.
      if (error) continue;
      // Under another routing that leads to the same shard, it is the document's successor.
      if (_source && _routing === history.routing?.toString()) see(history, _source);
      else history.isGone = history.revisions.size > 0;
    }
  }
}

function see(history: History, document: object) {
  const name = `${history.index} ${history.id}`;
  if (['cost', 'outlay', 'api_token'].some((field) => field in document))
    throw new Error(`${name} has what is left out: ${JSON.stringify(document)}`);
  if (history.isGone && !history.mayReturn) throw new Error(`${name} went, and came back: ${JSON.stringify(document)}`);
  for (const [path, revision] of revisionsIn(document, 'row')) {
    const before = history.revisions.get(path) ?? 0;
    if (revision < before) throw new Error(`${name} went back: ${path} from revision ${before} to ${revision}`);
    history.revisions.set(path, revision);
  }
}

function revisionsIn(value: unknown, path: string): [string, number][] {
  if (Array.isArray(value)) return value.flatMap((each) => revisionsIn(each, path));
  if (typeof value !== 'object' || value === null) return [];
  const { id = '', rev = 0, ...fields } = value as { id?: number; rev?: number };
  const embedded = Object.entries(fields).flatMap(([field, each]) => revisionsIn(each, field));
  return [[`${path} ${id}`.trim(), rev], ...embedded];
}
