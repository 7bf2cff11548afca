import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

const binlogDumpCommands = [0x12, 0x1e];

interface Link {
  client: Socket;
  server: Socket;
  isDump: boolean;
  isFrozen: boolean;
}

/** Stands between Rowtide and a source, for the faults of a network, and for those that need an exact moment. */
export class SourceProxy {
  /** How many of the faults that were asked for have not happened. */
  get pendingFaults() {
    return this.#cuts.length + (this.#damageAfter === undefined ? 0 : 1);
  }

  /** Sees what a client sends. If it gives a promise, that connection waits for it. */
  beforeRequest: ((text: string) => Promise<unknown> | undefined) | undefined;

  readonly #links = new Set<Link>();
  readonly #server = createServer((client) => this.#accept(client));
  #target: { host: string; port: number };
  #cuts: number[] = [];
  #damageAfter: Buffer | undefined;

  private constructor(target: { host: string; port: number }) {
    this.#target = target;
  }

  static async start(target: { host: string; port: number }) {
    const proxy = new SourceProxy(target);
    await once(proxy.#server.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  /** The same URL, through the proxy. */
  through(url: string) {
    return url.replace(/:\d+\//, `:${(this.#server.address() as AddressInfo).port}/`);
  }

  /** Cuts the binlog connection after each of these numbers of bytes, counted from the cut before. */
  cutAfter(byteCounts: number[]) {
    this.#cuts = [...byteCounts];
  }

  /** Changes one byte of the next event that holds this text. */
  damage(text: string) {
    this.#damageAfter = Buffer.from(text);
  }

  /** The open connections carry nothing more, and are not closed. @returns how many */
  freeze() {
    for (const link of this.#links) link.isFrozen = true;
    return this.#links.size;
  }

  /** Puts another server behind the address. Open connections can stay with the old one, as after a change of DNS. */
  pointAt(target: { host: string; port: number }, { keepsConnections = false } = {}) {
    this.#target = target;
    if (!keepsConnections) this.reconnect();
  }

  reconnect() {
    for (const link of this.#links) this.#end(link);
  }

  close() {
    for (const link of this.#links) this.#end(link);
    this.#server.close();
  }

  #accept(client: Socket) {
    const { host, port } = this.#target;
    const link = {
      client: client.setNoDelay(),
      server: connect({ host, port, noDelay: true }),
      isDump: false,
      isFrozen: false,
    };
    this.#links.add(link);
    for (const socket of [link.client, link.server]) {
      socket.on('error', () => undefined);
      socket.on('close', () => link.isFrozen || this.#end(link));
    }
    client.on('data', (bytes) => {
      link.isDump ||= bytes[3] === 0 && binlogDumpCommands.includes(bytes[4]!);
      if (link.isFrozen) return;
      const delay = this.beforeRequest?.(bytes.toString());
      if (delay) link.server.cork();
      link.server.write(bytes);
      void delay?.finally(() => link.server.uncork());
    });
    link.server.on('data', (bytes) => link.isFrozen || this.#forward(link, bytes));
  }

  #forward(link: Link, bytes: Buffer) {
    const damageAt = link.isDump && this.#damageAfter ? bytes.indexOf(this.#damageAfter) : -1;
    if (damageAt >= 0) {
      bytes[damageAt] ^= 1;
      this.#damageAfter = undefined;
    }
    const [allowed = Infinity] = link.isDump ? this.#cuts : [];
    if (allowed > bytes.length) {
      if (allowed !== Infinity) this.#cuts[0] -= bytes.length;
      link.client.write(bytes);
      return;
    }
    this.#cuts.shift();
    link.client.write(bytes.subarray(0, allowed));
    link.isFrozen = true;
    this.#end(link);
  }

  #end(link: Link) {
    this.#links.delete(link);
    link.client.end();
    link.server.destroy();
  }
}
