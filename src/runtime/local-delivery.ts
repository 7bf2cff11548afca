import type { SearchClient } from '../elasticsearch/client.js';
import { AddedFields } from '../indexer/added-fields.js';
import { Indexer } from '../indexer/indexer.js';
import type { EmbeddedTransport } from '../transport/embedded-transport.js';
import type { OpenChannel } from '../transport/transport.js';
import type { DeliveredIndex, IndexDelivery } from './delivery.js';

/** Applies an index's changes in this process, as a push consumer of the embedded broker. */
export class LocalDelivery implements IndexDelivery {
  readonly channel: OpenChannel;
  readonly showsBefore = true;
  private readonly indexer: Indexer;

  constructor(
    { config, channel, target, writer, deadLetters, log }: DeliveredIndex,
    private readonly transport: EmbeddedTransport,
    client: SearchClient,
  ) {
    const { name: index, transform } = config;
    const fields = new AddedFields(client, target, log);
    this.channel = { ...channel, isScreened: transform !== undefined };
    this.indexer = new Indexer({ index, writer, deadLetters, transform, fields, sharesQueues: false, log });
  }

  get counts(): Indexer['counts'] {
    return this.indexer.counts;
  }

  run(signal: AbortSignal): Promise<void> {
    return this.transport.consume(this.channel, this.indexer.consumer, signal);
  }

  discard(): Promise<void> {
    return this.transport.discard(this.channel);
  }

  end(): Promise<void> {
    return Promise.resolve();
  }
}
