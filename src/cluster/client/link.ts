import type { Logger } from 'pino';
import type { RocketMqOptions } from '../../config/rocketmq-options.js';
import { RowtideError } from '../../support/errors.js';
import { Outage } from '../../support/outage.js';
import { RocketMqClient, RocketMqError } from './client.js';
import { adminLinesOf, groupOf } from './mqadmin.js';

/** A topic or a consumer group that is not as it has to be. */
export interface RouteFault {
  problem: string;
  /** The line of mqadmin that mends it. */
  command: string;
  /** The route, if the fault is that its topic is missing. It also is while its broker is unavailable. */
  missing?: string;
}

/** A process's way to RocketMQ, through outages. */
export class RocketMqLink {
  readonly client: RocketMqClient;
  readonly outage: Outage;

  constructor(
    private readonly options: RocketMqOptions,
    log: Logger,
  ) {
    this.client = new RocketMqClient(options);
    this.outage = new Outage('RocketMQ', log);
  }

  /** A topic or a permission that was there at the start may well come back. */
  retrying<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const isTransient = (error: unknown): boolean => error instanceof RocketMqError && error.kind !== 'refused';
    return this.explained(this.outage.retry(attempt, isTransient, signal));
  }

  /** Waits for a server that is unavailable, and for nothing else. */
  firstContact<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const isTransient = (error: unknown): boolean => error instanceof RocketMqError && error.kind === 'unavailable';
    return this.explained(this.outage.retry(attempt, isTransient, signal));
  }

  /** One try. */
  async faultsOf(route: string, signal: AbortSignal): Promise<RouteFault[]> {
    const group = groupOf(route);
    const topic = await this.client.describeTopic(route, signal);
    const isOrdered = await this.client.isGroupOrdered(group, route, signal);
    const [makeTopic, makeGroup] = adminLinesOf(route);
    const ofTopic = {
      problem: `The topic ${route} ${topic ? 'is not a FIFO topic' : 'does not exist'}.`,
      command: makeTopic,
      missing: topic ? undefined : route,
    };
    const ofGroup = {
      problem: `The consumer group ${group} is not ordered, or does not exist.`,
      command: makeGroup,
    };
    return [...(topic?.isFifo ? [] : [ofTopic]), ...(isOrdered ? [] : [ofGroup])];
  }

  async explained<T>(task: Promise<T>): Promise<T> {
    try {
      return await task;
    } catch (error) {
      if (!(error instanceof RocketMqError)) throw error;
      throw new RowtideError(error.message, this.fixFor(error));
    }
  }

  close(): void {
    this.client.close();
  }

  private fixFor({ kind, message }: RocketMqError): string {
    if (kind === 'denied') return 'Check broker.rocketmq.accessKey and secretKey, and what that account may do.';
    if (/certificate/i.test(message)) {
      return 'Set broker.rocketmq.tls.ca to the file of the CA that signed its certificate, and use a name that it lists.';
    }
    if (kind !== 'unavailable') return 'rowtide check FILE shows what is to be mended.';
    const tls = this.options.tls ? '' : ' If it asks for TLS, set broker.rocketmq.tls.';
    return `Start it, or give the gRPC port of its proxy in broker.rocketmq.endpoints.${tls}`;
  }
}
