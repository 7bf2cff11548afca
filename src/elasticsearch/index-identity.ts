// What shows that an index is no longer the one that was written to.
import { SinkError } from './client.js';
import type { IndexMetadata, Send } from './indexes.js';

/** The server takes a request line of 4 KiB. */
const maxPathLength = 3_000;

/**
 * A shard gets a new history when its documents do not follow from those that it had: after a restore, and when it is
 * allocated empty or from a stale copy. The index's UUID stays through all of these.
 */
export interface ShardHistories {
  uuid: string;
  /** By the number of each shard that is running. */
  shards: Record<string, string>;
}

interface StatsAnswer {
  indices?: Record<
    string,
    {
      uuid: string;
      shards?: Record<string, { routing: { primary: boolean }; commit?: { user_data?: { history_uuid?: string } } }[]>;
    }
  >;
}

/** What says whose an index is. */
export interface Marks {
  aliases: string[];
  metadata: IndexMetadata | undefined;
}

type MarksAnswer = Record<string, { aliases?: object; mappings?: { _meta?: { rowtide?: IndexMetadata } } }>;

/** By the name of each index that exists. */
export async function readMarks(send: Send, indexes: string[]): Promise<Map<string, Marks>> {
  const ask = async (api: string, query: Record<string, string>): Promise<MarksAnswer> =>
    Object.fromEntries(
      (await askAbout<MarksAnswer>(send, indexes, api, query)).flatMap((each) => Object.entries(each)),
    );
  const [aliases, mappings] = await Promise.all([
    ask('_alias', {}),
    ask('_mapping', { filter_path: '*.mappings._meta.rowtide' }),
  ]);
  return new Map(
    Object.entries(aliases).map(([name, found]) => [
      name,
      { aliases: Object.keys(found.aliases ?? {}), metadata: mappings[name]?.mappings?._meta?.rowtide },
    ]),
  );
}

/** By the name of each index that is open. There are none if the server gives no statistics, for whatever reason. */
export async function readHistories(send: Send, indexes: string[]): Promise<Map<string, ShardHistories>> {
  const filter_path =
    'indices.*.uuid,indices.*.shards.*.routing.primary,indices.*.shards.*.commit.user_data.history_uuid';
  const query = { level: 'shards', filter_path };
  // A pattern passes over a closed index, for which a name would fail the whole request.
  const patterns = indexes.map((name) => `${name}*`);
  const answers = await askAbout<StatsAnswer>(send, patterns, '_stats/docs', query).catch((error: unknown) => {
    if (error instanceof SinkError) return [];
    throw error;
  });
  const found = answers.flatMap(({ indices = {} }) => Object.entries(indices));
  return new Map(
    found.map(([name, { uuid, shards = {} }]) => {
      const histories = Object.entries(shards).flatMap(([number, copies]) => {
        const history = copies.find(({ routing }) => routing.primary)?.commit?.user_data?.history_uuid;
        return history === undefined ? [] : [[number, history] as const];
      });
      return [name, { uuid, shards: Object.fromEntries(histories) }];
    }),
  );
}

async function askAbout<T>(send: Send, indexes: string[], api: string, query: Record<string, string>): Promise<T[]> {
  const lists: string[] = [];
  for (const name of indexes.map(encodeURIComponent)) {
    lists.push((lists.at(-1)?.length ?? Infinity) < maxPathLength ? `${lists.pop()},${name}` : name);
  }
  const answers: T[] = [];
  for (const list of lists) {
    const request = {
      method: 'GET',
      path: `/${list}/${api}`,
      query: { ...query, ignore_unavailable: list.includes('*') ? undefined : true },
    } as const;
    answers.push(await send<T>(request));
  }
  return answers;
}
