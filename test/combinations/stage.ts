import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import { stringify } from 'yaml';
import { Scratch } from '../../scripts/servers/scratch.js';
import { stateFolder, stateIndex, type PipelineState } from '../helpers/pipeline-state.js';
import { ask, send } from '../helpers/search.js';
import { SourceProxy } from '../helpers/source-proxy.js';
import type { SinkHandle, SourceHandle } from '../servers/index.js';
import type { Build } from './build.js';
import { Service } from './service.js';
import { indexesOf, productCount, schema, type Edits, type IndexName } from './shop.js';
import { SinkLink } from './sink-link.js';
import { Watcher } from './watcher.js';

export interface Servers {
  source: SourceHandle;
  /** An unrelated server of the same kind. */
  other(): Promise<SourceHandle>;
  sink: SinkHandle;
  /** Its topics for the stages must exist. */
  rocketmq?: { endpoint: string };
}

export interface Document {
  rev: number;
  brand?: { rev: number };
}

/** How long anything may take that has to happen. On RocketMQ, a kill alone can cost 25 s. */
const patienceMs = Number(process.env.PATIENCE_SECONDS ?? 90) * 1000;

/** A database, its indexes and a running pipeline, on which cases are played one after another until one fails. */
export class Stage {
  readonly edits: Edits = {};
  readonly failure = new AbortController();
  readonly failed = new Promise<never>((_, reject) =>
    this.failure.signal.addEventListener('abort', () => reject(this.failure.signal.reason)),
  );
  readonly watcher: Watcher;
  /** The ids of the customers that `addCustomer` made and that still exist, oldest first. */
  readonly customers: number[] = [];
  /** The documents that a disturbance has given the audit cause to repair, as `INDEX ID`. */
  readonly tampered = new Set<string>();
  /** Puts back the state of an earlier run. */
  restore: (() => Promise<void>) | undefined;
  connection!: Connection;
  link!: SinkLink;
  sourceLink!: SourceProxy;
  state!: PipelineState;
  service!: Service;
  readonly scratch = new Scratch('test');
  readonly #file = join(this.scratch.dir, 'pipeline.yml');
  readonly #sessions = new Set<Connection>();
  #lastNumber = 10;

  constructor(
    readonly name: string,
    readonly servers: Servers,
    readonly build: Build,
  ) {
    this.watcher = new Watcher(servers.sink);
    this.failed.catch(() => undefined);
  }

  async set() {
    const { name, failure } = this;
    const { sink, rocketmq } = this.servers;
    this.connection = await this.connect();
    await this.sql(`DROP DATABASE IF EXISTS ${name}; CREATE DATABASE ${name}; USE ${name}; ${schema}; ${this.grants}`);
    this.sourceLink = await SourceProxy.start(this.servers.source);
    this.link = await SinkLink.start(sink.url);
    this.state = rocketmq ? await stateIndex(sink, name) : stateFolder(join(this.scratch.dir, '.rowtide', 'pipeline'));
    this.edit({});
    const options = { scratch: this.scratch, file: this.#file, command: this.build.command, state: this.state };
    this.service = new Service({ ...options, isOnRocketMq: rocketmq !== undefined, failure });

    for (const id of [1, 2, 3]) this.watcher.add({ index: this.index('posts'), id });
    for (const id of [1, 2, 3]) this.watcher.add({ index: this.index('stock'), id, mayReturn: true });
    for (const id of [1, 100, 700, productCount]) this.watcher.add({ index: this.index('products'), id });
    this.watcher.add({ index: this.index('orders'), id: 1 });
    this.watcher.add({ index: this.index('totals'), id: 10 });
    this.watcher.add({ index: this.index('items'), id: 1, routing: 1 });
    this.watcher.add({ index: this.index('notes'), id: 1 });
  }

  async strike() {
    const { source, sink } = this.servers;
    this.failure.abort(new Error('The stage is gone.'));
    await this.service?.end('SIGKILL');
    this.link?.close();
    this.sourceLink?.close();
    for (const session of this.#sessions) session.destroy();
    await this.state?.wipe();
    await Promise.all([this.state?.close(), this.scratch.remove()]);
    const indexes = Object.keys(await ask<object>(sink, 'GET', `/${this.name}-*/_alias`));
    if (indexes.length > 0) await send(sink, 'DELETE', `/${indexes.join()}`);

    // A prepared transaction outlives its session, and would block the next stage of this name.
    const connection = await source.connect();
    const [prepared] = await connection.query<RowDataPacket[]>('XA RECOVER');
    for (const id of prepared.map(({ data }) => String(data)).filter((id) => id.startsWith(`${this.name}-`)))
      await connection.query('XA ROLLBACK ?', [id]);
    await connection.end();
  }

  index(name: IndexName) {
    return `${this.name}-${name}`;
  }

  get account() {
    return `${this.name}@'%'`;
  }

  /** Makes the pipeline's account, with a grant for each table, so that one can be revoked. */
  get grants() {
    const { account } = this;
    const tables = [...schema.matchAll(/CREATE TABLE (\w+)/g)].map(([, table]) => table);
    return `DROP USER IF EXISTS ${account}; CREATE USER ${account} IDENTIFIED BY 'secret';
      GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${account};
      ${tables.map((table) => `GRANT SELECT ON ${table} TO ${account}`).join('; ')}`;
  }

  /** In one step. @returns its path */
  writeFile(name: string, contents: object) {
    const file = join(this.scratch.dir, name);
    writeFileSync(`${file}.next`, stringify(contents));
    renameSync(`${file}.next`, file);
    return file;
  }

  /** One that is higher than all before it, for an id or a revision. */
  number() {
    return ++this.#lastNumber;
  }

  edit(edits: Edits) {
    const { source, rocketmq } = this.servers;
    const indexes = indexesOf(Object.assign(this.edits, edits)).map(([name, index]) => [this.index(name), index]);
    // Without GTIDs, every reread on MySQL waits for it. MariaDB waits only after an XA COMMIT.
    // It has to outlast a commit that queues behind another stage's DDL, which can take 40 ms on a busy machine.
    const delay = source.flavour === 'mysql' && { commitDelayMs: 250 };
    const url = this.sourceLink.through(`mysql://${this.name}:secret@${source.host}:${source.port}/${this.name}`);
    const contents = {
      // A load of the products takes several chunks, and long enough to be met by something else.
      source: { url, ...delay, chunkRows: 400, maxRowsPerSecond: 5_000 },
      sink: { url: this.link.url },
      admin: { listen: 'off' },
      ...(this.build.hasAudit && { verify: { everySeconds: 4, maxCpuPercent: 100 } }),
      ...(rocketmq && { broker: { rocketmq: { endpoints: rocketmq.endpoint, namespace: this.name } } }),
      ...(this.edits.servedPort && { broker: { serve: { listen: `127.0.0.1:${this.edits.servedPort}` } } }),
      indexes: Object.fromEntries(indexes),
    };
    this.writeFile('pipeline.yml', contents);
  }

  async connect() {
    const session = (await this.servers.source.connect()).on('error', () => undefined);
    this.#sessions.add(session);
    return session;
  }

  disconnect(session: Connection) {
    this.#sessions.delete(session);
    return session.end();
  }

  /** Texts are run one at a time, in the order of the calls. */
  async sql(text: string) {
    return (await this.connection.query<RowDataPacket[]>(text))[0];
  }

  async revisionOf(table: string, condition = 'TRUE') {
    return (await this.sql(`SELECT rev FROM ${table} WHERE ${condition}`))[0]!.rev as number;
  }

  /** Reads it in real time, without a refresh. */
  async document(index: IndexName, id: number, routing?: number) {
    const path = `/${this.index(index)}/_doc/${id}${routing ? `?routing=${routing}` : ''}`;
    return JSON.parse((await send(this.servers.sink, 'GET', path)).text)._source as Document | undefined;
  }

  /** Fails, saying what did not happen, if the promise takes too long. */
  async within<T>(what: string, promise: Promise<T>): Promise<T> {
    const timer = setTimeout(() => this.fail(new Error(`${what}: not in ${patienceMs / 1000} s`)), patienceMs);
    return Promise.race([promise, this.failed]).finally(() => clearTimeout(timer));
  }

  until(what: string, holds: () => Promise<unknown>) {
    const poll = async () => {
      for (let pauseMs = 15; !this.failure.signal.aborted; pauseMs = Math.min(pauseMs * 1.3, 250)) {
        if (this.service.isWorking && (await holds())) return;
        await sleep(pauseMs);
      }
      throw this.failure.signal.reason;
    };
    return this.within(what, poll());
  }

  /** Does something again and again while the pipeline works. @returns what ends that */
  repeat(pauseMs: number, action: () => Promise<unknown>) {
    let isOver = false;
    const loop = async () => {
      for (await sleep(pauseMs); !isOver && !this.failure.signal.aborted; await sleep(pauseMs))
        if (this.service.isWorking) await (running = action());
    };
    let running: Promise<unknown> | undefined;
    loop().catch((error) => this.fail(error));
    return async () => {
      isOver = true;
      await running;
    };
  }

  fail(error: unknown) {
    this.failure.abort(error);
  }
}
