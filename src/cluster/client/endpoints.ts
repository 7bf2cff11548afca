import type { RocketMqOptions } from '../../config/rocketmq-options.js';
import { Connection } from './connection.js';
import { RocketMqError } from './errors.js';

/**
 * Keeps a connection to one of the proxies, and gives it up for a new one to the next when that proxy is unavailable.
 */
export class Endpoints {
  readonly #options: RocketMqOptions;
  readonly #retired = new Set<Connection>();
  #current: Connection | undefined;
  #opened = 0;
  #isClosed = false;

  constructor(options: RocketMqOptions) {
    this.#options = options;
  }

  async use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    const connection = this.#connect();
    try {
      return await work(connection);
    } catch (error) {
      // A new channel has no back-off to wait out, and no half-open socket.
      if (error instanceof RocketMqError && error.kind === 'unavailable') this.#giveUp(connection);
      throw error;
    }
  }

  close(): void {
    this.#isClosed = true;
    for (const connection of [this.#current, ...this.#retired]) connection?.close();
    this.#current = undefined;
    this.#retired.clear();
  }

  #connect(): Connection {
    if (this.#isClosed) throw new RocketMqError('refused', 'The client of RocketMQ is closed.');
    const { endpoints, tls, credentials } = this.#options;
    return (this.#current ??= new Connection(endpoints[this.#opened++ % endpoints.length] ?? '', tls, credentials));
  }

  #giveUp(connection: Connection): void {
    if (connection !== this.#current) return;
    this.#current = undefined;
    for (const old of this.#retired) if (old.isIdle) this.#retired.delete(old);
    this.#retired.add(connection);
    connection.retire();
  }
}
