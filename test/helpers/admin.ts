import { once } from 'node:events';
import { request, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { text as readText } from 'node:stream/consumers';
import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import { startPipeline, type Status } from '../../src/index.js';
import { sharedSink, sharedSource } from '../servers/index.js';
import { createDatabase } from './database.js';
import { writePipeline, type LogLine } from './rowtide.js';

interface Options {
  method?: string;
  headers?: OutgoingHttpHeaders;
  body?: string;
}

/** Plain HTTP, because `fetch` refuses to send the headers that only a browser may set. */
export class AdminClient {
  constructor(
    readonly url: string,
    private readonly token?: string,
  ) {}

  async send(path: string, { method, headers, body }: Options = {}) {
    const authorization = this.token === undefined ? {} : { authorization: `Bearer ${this.token}` };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { path, method, headers: { ...authorization, ...headers }, agent: false };
      request(this.url, options, resolve).on('error', reject).end(body);
    });
    return { status: response.statusCode, headers: response.headers, text: await readText(response) };
  }

  post(path: string, body: unknown = {}, headers: OutgoingHttpHeaders = {}) {
    const json = { 'content-type': 'application/json', ...headers };
    return this.send(path, { method: 'POST', headers: json, body: JSON.stringify(body) });
  }

  async get<Result>(path: string, query: Record<string, string> = {}): Promise<Result> {
    const { status, text } = await this.send(`${path}?${new URLSearchParams(query)}`);
    if (status !== 200) throw new Error(`${path} answered ${status}: ${text}`);
    return JSON.parse(text);
  }

  status() {
    return this.get<Status>('/api/status');
  }

  /** Each sample by its name with its labels, as written. */
  async metrics() {
    const { text } = await this.send('/metrics');
    return Object.fromEntries(
      [...text.matchAll(/^([^#\n].*) (\S+)$/gm)].map(([, name, value]) => [name!, Number(value)]),
    );
  }
}

/** A database with a table `notes`, and the file that syncs it into an index of the database's name. */
export async function createNotes(name: string, index: object = {}) {
  const source = sharedSource();
  const connection = await createDatabase(source, name);
  await connection.query(`
    CREATE TABLE notes (id VARCHAR(200) PRIMARY KEY, body TEXT, amount BIGINT);
    INSERT INTO notes VALUES ('a', 'high tide', 9007199254740993), ('b', 'low tide', 2)`);
  const file = {
    source: { url: source.url(name) },
    sink: { url: sharedSink().url },
    indexes: { [name]: { table: 'notes', ...index } },
  };
  return { connection, file };
}

/** Runs a pipeline in this process until the test ends, with its admin server on a free port, and waits for its load. */
export async function startWithAdmin(file: object, token?: string) {
  const logs: LogLine[] = [];
  const logger = pino({}, { write: (line) => void logs.push(JSON.parse(line)) });
  const files = writePipeline({ ...file, admin: { listen: '127.0.0.1:0', token } });
  const pipeline = await startPipeline(files.file, { logger });
  onTestFinished(() => pipeline.stop());
  await pipeline.wait();
  const url = logs.find(({ msg }) => msg === 'Serving the dashboard')!.url as string;
  return { pipeline, files, logs, admin: new AdminClient(url, token) };
}

/** A TCP link to a server that can go silent, and later deliver all that it held back. It ends with the test. */
export async function stallableLink(url: string) {
  const target = new URL(url);
  const [host, port] = [target.hostname, Number(target.port)];
  const sockets = new Set<Socket>();
  let held: (() => void)[] | undefined;
  const inTurn = (action: () => void) => (held ? held.push(action) : action());
  const relay = (from: Socket, to: Socket) => {
    sockets.add(from.setNoDelay());
    from.on('data', (bytes) => inTurn(() => to.write(bytes)));
    from.on('close', () => inTurn(() => to.end()));
    from.on('error', () => undefined);
  };
  const server = createServer((client) => {
    const upstream = connect(port, host);
    relay(client, upstream);
    relay(upstream, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  target.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    url: target.href,
    stall: () => void (held ??= []),
    resume() {
      for (const action of held ?? []) action();
      held = undefined;
    },
  };
}
