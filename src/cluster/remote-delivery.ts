import { setTimeout as sleep } from 'node:timers/promises';
import { misplacedFix, MisplacedError } from '../elasticsearch/ingest-pipeline.js';
import { flattenSettings, gcDeletesMs } from '../elasticsearch/mappings.js';
import { generationOf } from '../model/version.js';
import type { DeliveredIndex, IndexDelivery } from '../runtime/delivery.js';
import { Condition } from '../support/condition.js';
import type { Outage } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import type { DeliveryFault, OpenChannel } from '../transport/transport.js';
import { channelMetadataOf } from './channel-metadata.js';
import type { RocketMqTransport } from './transport/rocketmq-transport.js';

/** For how long the messages of all indexes wait for an index that refuses to be prepared. */
const patienceMs = 250;
const checkIntervalMs = 50;
const droppedReason = 'changes were dropped while the index could not be prepared for them';

/** The leader's part in applying an index's changes: it prepares the index, and acts on what the indexers report. */
export class RemoteDelivery implements IndexDelivery {
  readonly showsBefore = false;
  readonly counts = undefined;
  private isEnded = false;
  private isUnready = false;
  private readonly changed = new Condition();

  constructor(
    private readonly index: DeliveredIndex,
    private readonly transport: RocketMqTransport,
    private readonly sinkOutage: Outage,
  ) {}

  get channel(): OpenChannel {
    const { config, names, channel, target } = this.index;
    return {
      ...channel,
      metadata: channelMetadataOf(config, names, target.checks),
      maxStallMs: gcDeletesMs(target.found?.settings ?? flattenSettings(config.settings)),
      prepare: async (signal) => {
        if (!(await this.prepare(signal))) return false;
        // DDL can change what the indexers have to check.
        await this.transport.setMetadata(channel, channelMetadataOf(config, names, target.checks), signal);
        return true;
      },
      onFault: (fault) => this.onFault(fault),
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    const { index } = this;
    if (this.isEnded) {
      await this.transport.setRetired(index.channel, false, signal);
      await index.healer.heal('its changes were passed over for a reindex that did not end');
      this.isEnded = false;
    }
    const tasks = new TaskGroup(signal);
    tasks.run((own) => this.prepareAgain(own));
    tasks.run(async (own) => {
      throw new MisplacedError(await this.transport.misplaced(index.channel, own), misplacedFix);
    });
    await tasks.ended();
  }

  /** After messages were dropped, this is where the cause shows, and where its end is noticed. */
  private async prepareAgain(signal: AbortSignal): Promise<never> {
    const { index } = this;
    for (;;) {
      await this.changed.until(() => this.isUnready, signal);
      await index.target.prepare(this.generation, signal);
      this.isUnready = false;
      await index.healer.heal(droppedReason);
    }
  }

  async end(signal: AbortSignal): Promise<void> {
    this.isEnded = true;
    // Its changes are passed over from now on, so it needs a resync if it should ever be used again.
    await this.index.healer.forgetIndex();
    await this.transport.setRetired(this.index.channel, true, signal);
  }

  private get generation(): number {
    return generationOf(this.index.writer.versions.issued());
  }

  /** All indexes share the sender. So an index that cannot be prepared has its messages dropped, for a resync. */
  private async prepare(signal: AbortSignal): Promise<boolean> {
    const { index } = this;
    if (this.isUnready) return false;
    if (index.target.isPreparedFor(this.generation)) return true;
    const tasks = new TaskGroup(signal);
    tasks.run((own) => index.target.prepare(this.generation, own).then(() => tasks.stop()));
    tasks.run(async (own) => {
      // A sink that is slow, or away as a whole, keeps all indexes waiting anyway.
      const refusedForMs = (): number => Date.now() - (index.target.outage.current?.sinceMs ?? Infinity);
      // The brake needs capture, and so this sender, to go on before it lets a muted index be written.
      while (!index.indexCapture.isMuted && (refusedForMs() < patienceMs || this.sinkOutage.current))
        await sleep(checkIntervalMs, undefined, { signal: own });
      throw new Error('The index refuses to be prepared.');
    });
    try {
      await tasks.ended();
      signal.throwIfAborted();
      return true;
    } catch {
      signal.throwIfAborted();
      // Until the index is named again, a restart asks for the resync too.
      await index.healer.heal(droppedReason, '');
      this.isUnready = true;
      this.changed.notify();
      return false;
    }
  }

  private async onFault(fault: DeliveryFault): Promise<void> {
    const { writer } = this.index;
    if (fault.kind === 'conflict') {
      await writer.noteVersions([fault.version]);
      return writer.versions.onOutranked();
    }
    const reason =
      fault.kind === 'loss'
        ? 'RocketMQ has lost messages, or deleted them before they were applied'
        : 'an indexer stood still for longer than index.gc_deletes, and may have brought deleted documents back';
    return this.index.healer.heal(reason);
  }
}
