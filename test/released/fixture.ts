// What a release stored, as files in fixtures/RELEASE, and how to put it back. No code of src/ takes part.
import assert from 'node:assert';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import type { SourceHandle } from '../../scripts/servers/index.js';
import { ask, type SinkAccess } from '../helpers/search.js';

const fixtures = fileURLToPath(new URL('fixtures', import.meta.url));

/** Every recorded transaction has it in its GTID, so a server with another id passes for a promoted replica. */
export const recordedServerId = 77;

export interface StoredIndex {
  uuid: string;
  /** Of its one shard. */
  historyUuid?: string;
  aliases: object;
  mappings: object;
  documents: { _id: string; _routing?: string; _version: number; _source: object }[];
}

/** Statements, each with the name of the session that ran it. */
export type History = [session: string, sql: string][];

export interface PipelineFixture {
  /** The pipeline file, without the servers' addresses. */
  file: { source?: object; broker?: object; indexes: Record<string, { table: string | string[] }> };
  modules: Record<string, string>;
  history: History;
  indexes: Record<string, StoredIndex>;
  /** Whether the state holds key records. The history then ends with a cascade that the release has not seen. */
  hasKeyRecords?: boolean;
  /** A deleted document, as a write whose outcome the release did not know would bring it back. */
  lateWrite?: { index: string; document: StoredIndex['documents'][number] };
  /** What `status` said had ended the last run. */
  lastError?: object;
}

export class Fixture {
  readonly dir: string;

  constructor(readonly release: string) {
    this.dir = join(fixtures, release);
  }

  static all() {
    return readdirSync(fixtures).map((release) => new Fixture(release));
  }

  /** The releases that pin this file. */
  static having(name: string) {
    const found = Fixture.all().filter(({ dir }) => existsSync(join(dir, name)));
    assert(found.length > 0, `No release pins ${name}.`);
    return found;
  }

  /** A name that ends in .br is compressed. */
  read(name: string): Buffer {
    const bytes = readFileSync(join(this.dir, name));
    return name.endsWith('.br') ? brotliDecompressSync(bytes) : bytes;
  }

  write(name: string, content: Buffer | string) {
    const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
    writeWithFolder(join(this.dir, name), name.endsWith('.br') ? brotliCompressSync(content, { params }) : content);
  }

  readJson<T>(name: string): T {
    return JSON.parse(this.read(name).toString());
  }

  writeJson(name: string, value: unknown) {
    this.write(name, `${JSON.stringify(value, undefined, 1)}\n`);
  }

  readLines(name: string) {
    return this.read(name).toString().trimEnd().split('\n');
  }

  saveFolder(name: string, dir: string) {
    for (const path of filesIn(dir).filter((each) => !/lock$/.test(each))) {
      this.write(join(name, `${path}.br`), readFileSync(join(dir, path)));
    }
  }

  restoreFolder(name: string, dir: string, edit = (bytes: Buffer) => bytes) {
    for (const path of filesIn(join(this.dir, name))) {
      writeWithFolder(join(dir, path.replace(/\.br$/, '')), edit(this.read(join(name, path))));
    }
  }
}

function filesIn(dir: string) {
  return readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name).slice(dir.length + 1));
}

function writeWithFolder(path: string, content: Buffer | string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

/** Runs statements in named sessions, and keeps them. On an empty server they give the same GTIDs every time. */
export class Sessions {
  readonly history: History = [];
  readonly #connections = new Map<string, Awaited<ReturnType<SourceHandle['connect']>>>();

  constructor(private readonly source: SourceHandle) {}

  async run(sql: string, session = 'main') {
    if (!this.#connections.has(session)) {
      this.#connections.set(session, await this.source.connect());
      await this.#connections.get(session)!.query(`SET server_id = ${recordedServerId}`);
    }
    await this.#connections.get(session)!.query(sql);
    this.history.push([session, sql.trim().replace(/\s*\n\s*/g, ' ')]);
  }

  async replay(history: History) {
    for (const [session, sql] of history) await this.run(sql, session);
  }

  /** It ends their table locks. A prepared XA transaction outlives its session. */
  async close() {
    await Promise.all([...this.#connections.values()].map((connection) => connection.end()));
    this.#connections.clear();
  }
}

export async function dumpIndexes(sink: SinkAccess): Promise<Record<string, StoredIndex>> {
  type Described = Pick<StoredIndex, 'aliases' | 'mappings'> & { settings: { index: { uuid: string } } };
  const dumped: Record<string, StoredIndex> = {};
  await ask(sink, 'POST', '/_refresh');
  for (const [name, { aliases, mappings, settings }] of Object.entries(
    await ask<Record<string, Described>>(sink, 'GET', '/*'),
  )) {
    type Found = { hits: { hits: StoredIndex['documents'] } };
    const { hits } = await ask<Found>(sink, 'POST', `/${name}/_search`, { size: 1000, version: true });
    const documents = hits.hits.map(({ _id, _routing, _version, _source }) => ({ _id, _routing, _version, _source }));
    const [uuid, historyUuid] = [settings.index.uuid, await historyUuidOf(sink, name)];
    const nameless = JSON.stringify(mappings, (key, value) =>
      key === 'writer' ? { host: 'recorder', dir: '/state' } : value,
    );
    dumped[name] = { uuid, historyUuid, aliases, mappings: JSON.parse(nameless), documents };
  }
  return dumped;
}

async function historyUuidOf(sink: SinkAccess, index: string) {
  const stats = await ask<object>(sink, 'GET', `/${index}/_stats/docs?level=shards`);
  return /"history_uuid":"([^"]+)"/.exec(JSON.stringify(stats))![1]!;
}

/**
 * No request can choose the UUID of an index or of a shard's history, and another one would make Rowtide resync, which
 * would hide lost work. A late write is forgotten ten minutes after it was sent, so those minutes begin anew.
 * @returns what puts the new UUIDs and times, which are as long, into stored state
 */
export async function restoreIndexes(sink: SinkAccess, indexes: Record<string, StoredIndex>) {
  const uuids = new Map<string, string>();
  for (const [name, { uuid, historyUuid, aliases, mappings }] of Object.entries(indexes)) {
    await ask(sink, 'PUT', `/${name}`, { aliases, mappings });
    const created = await ask<Record<string, { settings: { index: { uuid: string } } }>>(sink, 'GET', `/${name}`);
    uuids.set(uuid, created[name]!.settings.index.uuid);
    if (historyUuid) uuids.set(historyUuid, await historyUuidOf(sink, name));
  }
  const renew = (text: string) =>
    [...uuids]
      .reduce((each, [old, now]) => each.replaceAll(old, now), text)
      .replace(/(?<=untilMs\\*":)\d{13}/g, String(Date.now() + 600_000));

  for (const [name, { documents }] of Object.entries(indexes)) {
    for (const document of documents) await putDocument(sink, name, JSON.parse(renew(JSON.stringify(document))));
    await ask(sink, 'POST', `/${name}/_refresh`);
  }
  return (bytes: Buffer) => Buffer.from(renew(bytes.toString('latin1')), 'latin1');
}

export function putDocument(sink: SinkAccess, index: string, document: StoredIndex['documents'][number]) {
  const { _id, _routing: routing, _version, _source } = document;
  const query = new URLSearchParams({ version: `${_version}`, version_type: 'external', ...(routing && { routing }) });
  return ask(sink, 'PUT', `/${index}/_doc/${encodeURIComponent(_id)}?${query}`, _source);
}
