import { flattenSettings, gcDeletesMs } from '../elasticsearch/mappings.js';
import { generationOf } from '../model/version.js';
import type { DeliveredIndex, IndexDelivery } from '../runtime/delivery.js';
import type { DeliveryFault, OpenChannel } from '../transport/transport.js';
import { channelMetadataOf } from './channel-metadata.js';
import type { RocketMqTransport } from './transport/rocketmq-transport.js';

/** The leader's part in applying an index's changes: it prepares the index, and acts on what the indexers report. */
export class RemoteDelivery implements IndexDelivery {
  readonly showsBefore = false;
  readonly counts = undefined;

  constructor(
    private readonly index: DeliveredIndex,
    private readonly transport: RocketMqTransport,
  ) {}

  get channel(): OpenChannel {
    const { config, names, channels, target, writer } = this.index;
    return {
      ...channels.rows,
      metadata: channelMetadataOf(config, names),
      maxStallMs: gcDeletesMs(target.found?.settings ?? flattenSettings(config.settings)),
      prepare: (signal) => target.prepare(generationOf(writer.versions.issued()), signal),
      onFault: (fault) => this.onFault(fault),
    };
  }

  run(): Promise<void> {
    return Promise.resolve();
  }

  async end(signal: AbortSignal): Promise<void> {
    // Its changes are passed over from now on, so it needs a resync if it should ever be used again.
    await this.index.forgetIndex();
    await this.transport.retire(this.index.channels.rows, signal);
  }

  private async onFault(fault: DeliveryFault): Promise<void> {
    const { writer, target } = this.index;
    if (fault.kind === 'conflict') {
      return fault.version > writer.versions.issued() ? writer.versions.onForeign(fault.version) : undefined;
    }
    const reason =
      fault.kind === 'loss'
        ? 'RocketMQ has lost messages, or deleted them before they were applied'
        : 'an indexer stood still for longer than index.gc_deletes, and may have brought deleted documents back';
    return this.index.heal(reason, target.found?.uuid ?? '');
  }
}
