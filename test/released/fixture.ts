// What a release stored, as files in fixtures/RELEASE, and how to put it back. No code of src/ takes part.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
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
}

export class Fixture {
  readonly dir: string;

  constructor(readonly release: string) {
    this.dir = join(fixtures, release);
  }

  static all() {
    return readdirSync(fixtures).map((release) => new Fixture(release));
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
    dumped[name] = { uuid: settings.index.uuid, aliases, mappings, documents };
  }
  return dumped;
}

/**
 * No request can choose an index's UUID, and another one would make Rowtide resync, which would hide lost work.
 * @returns what puts the new UUIDs, which are as long, into stored state
 */
export async function restoreIndexes(sink: SinkAccess, indexes: Record<string, StoredIndex>) {
  const uuids = new Map<string, string>();
  for (const [name, { uuid, aliases, mappings }] of Object.entries(indexes)) {
    await ask(sink, 'PUT', `/${name}`, { aliases, mappings });
    const created = await ask<Record<string, { settings: { index: { uuid: string } } }>>(sink, 'GET', `/${name}`);
    uuids.set(uuid, created[name]!.settings.index.uuid);
  }
  const withNewUuids = (text: string) => [...uuids].reduce((each, [old, now]) => each.replaceAll(old, now), text);

  for (const [name, { documents }] of Object.entries(indexes)) {
    for (const { _id, _routing: routing, _version, _source } of documents) {
      const query = new URLSearchParams({
        version: `${_version}`,
        version_type: 'external',
        ...(routing && { routing }),
      });
      const source = JSON.parse(withNewUuids(JSON.stringify(_source)));
      await ask(sink, 'PUT', `/${name}/_doc/${encodeURIComponent(_id)}?${query}`, source);
    }
    await ask(sink, 'POST', `/${name}/_refresh`);
  }
  return (bytes: Buffer) => Buffer.from(withNewUuids(bytes.toString('latin1')), 'latin1');
}
