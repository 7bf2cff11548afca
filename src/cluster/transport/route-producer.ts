import type { Entries } from '../../broker/record-batches.js';
import { Semaphore } from '../../support/condition.js';
import type { StateStore } from '../../support/state-store.js';
import type { Backlog, DeliveryFault } from '../../transport/transport.js';
import { maxBodyBytes } from '../client/client.js';
import type { RocketMqLink } from '../client/link.js';
import { encodePack, partitionCount, type PackBuilder, type PackHeader } from '../messages/pack.js';
import { storePieces } from '../messages/pieces.js';
import type { Journal } from '../state/journal.js';
import { noProgress, progressId, type Progress, type ReportedFaults } from './progress.js';

export const routePrefix = 'route/';
/** Beyond this, later packs count as being as old as the last sample. */
const maxSamples = 1_000;
const maxSampleBytes = 16 << 10;
const firstProbeDelayMs = 5_000;
const maxProbeDelayMs = 30_000;

export interface RouteParts {
  journal: Journal;
  link: RocketMqLink;
  store: StateStore;
  nextId: () => number;
}

/** The last pack that RocketMQ has acknowledged, and when the oldest that was then unapplied had been sent. */
type SavedEnd = [id: number, total: number, oldestAtMs: number];

/** Stands for the unapplied packs up to an id, and describes the first of them. */
interface Sample {
  through: number;
  sentAtMs: number;
  firstLine?: Buffer;
}

class SentPartition {
  readonly sending = new Semaphore(1);
  end = { id: 0, total: 0 };
  samples: Sample[] = [];
  progress = noProgress;
  /** Since when it has been behind, with no progress. */
  stuckSinceMs: number | undefined;
  probedAtMs = 0;
}

/** The leader's side of one topic of RocketMQ: what it has sent to each partition, and how far the consumers are. */
export class RouteProducer {
  /** What the consumers have done since the first look. */
  readonly done = { changes: 0, retries: 0 };
  private readonly partitions = Array.from({ length: partitionCount }, () => new SentPartition());
  private readonly history: string;
  private hasLooked = false;

  constructor(
    readonly name: string,
    private readonly parts: RouteParts,
  ) {
    this.history = parts.journal.head.history;
    this.saved<SavedEnd>('ends').forEach(([id, total, sentAtMs], partition) => {
      Object.assign(this.partitions[partition]!, { end: { id, total }, samples: [{ through: id, sentAtMs }] });
    });
  }

  get progressIds(): string[] {
    return this.partitions.map((_, partition) => progressId(this.name, this.history, partition));
  }

  /** To be stored with the state that follows a send. */
  get ends(): Entries {
    const ends = this.partitions.map(({ end, samples }): SavedEnd => [end.id, end.total, samples[0]?.sentAtMs ?? 0]);
    return { [this.keyOf('ends')]: JSON.stringify(ends) };
  }

  /** What a consumer has said of an ingest pipeline that keeps it from going on. */
  get misplaced(): string | undefined {
    return this.partitions.find(({ progress }) => progress.misplaced !== undefined)?.progress.misplaced;
  }

  get stuckSinceMs(): number {
    return Math.min(...this.partitions.map((partition) => partition.stuckSinceMs ?? Infinity));
  }

  get backlog(): Backlog {
    const behind = this.partitions.filter(
      ({ end, progress }) => progress.through < end.id && progress.total < end.total,
    );
    const [oldest] = behind.flatMap(({ samples }) => samples[0] ?? []).sort((a, b) => a.sentAtMs - b.sentAtMs);
    return {
      messages: behind.reduce((sum, { end, progress }) => sum + end.total - progress.total, 0),
      sent: this.partitions.reduce((sum, { end }) => sum + end.total, 0),
      oldest: oldest && {
        id: String(oldest.through),
        storedAt: oldest.sentAtMs,
        read: () => Promise.resolve(oldest.firstLine),
      },
      elsewhere: this.done,
    };
  }

  hasApplied(partition: number, id: number): boolean {
    return this.partitions[partition]!.progress.through >= id;
  }

  progressOf(partition: number): Progress {
    return this.partitions[partition]!.progress;
  }

  /** Gives a test of whether all that has been sent by now has been applied. */
  barrier(): () => boolean {
    const ids = this.partitions.map(({ end }) => end.id);
    return () => ids.every((id, partition) => this.hasApplied(partition, id));
  }

  /**
   * Sends one pack behind the partition's others. An empty one shows a consumer that those before it are lost.
   * @returns its id
   */
  ship(partition: number, pack: PackBuilder | undefined, signal: AbortSignal): Promise<number> {
    const { name: route, history, parts } = this;
    const state = this.partitions[partition]!;
    return state.sending.use(async () => {
      const [id, total] = [parts.nextId(), state.end.total + (pack?.records.length ?? 0)];
      const header: PackHeader = { history, lane: partition, id, after: state.end.id, total, topic: pack?.topic };
      const records = pack?.records.bytes.slice();
      const isOversize = records && encodePack(header).length + records.length > maxBodyBytes;
      const body = isOversize
        ? encodePack({ ...header, pieces: await storePieces(parts.store, { route, ...header }, records, signal) })
        : encodePack(header, records);
      await parts.link.retrying(() => parts.link.client.send(route, partition, body, signal), signal);

      state.end = { id, total };
      if (pack && state.samples.length < maxSamples) state.samples.push(sampleOf(id, pack));
      else if (pack) state.samples.at(-1)!.through = id;
      return id;
    }, signal);
  }

  /**
   * The partitions that have stood still for so long that their last packs may be lost. Each is named ever more rarely.
   */
  dueProbes(): number[] {
    const now = Date.now();
    return this.partitions.flatMap((partition, at) => {
      const { stuckSinceMs = now, probedAtMs } = partition;
      const delayMs = Math.min(Math.max(firstProbeDelayMs, probedAtMs - stuckSinceMs), maxProbeDelayMs);
      if (now - Math.max(stuckSinceMs, probedAtMs) < delayMs || !partition.sending.isFree) return [];
      partition.probedAtMs = now;
      return at;
    });
  }

  /** What the consumers report that no leader has acted on yet, with the entry that notes it as dealt with. */
  faultsIn(found: Progress[]): { faults: (DeliveryFault & { topic?: string })[]; seen: Entries } {
    const before = this.saved<ReportedFaults>('seen');
    const faults = found.flatMap(
      ({ loss, stall, conflicts = {} }, partition): (DeliveryFault & { topic?: string })[] => [
        ...(loss === before[partition]?.loss ? [] : [{ kind: 'loss' } as const]),
        ...(stall === before[partition]?.stall ? [] : [{ kind: 'stall' } as const]),
        ...Object.entries(conflicts)
          .filter(([topic, version]) => version !== before[partition]?.conflicts?.[topic])
          .map(([topic, version]) => ({ kind: 'conflict', topic, version }) as const),
      ],
    );
    const seen = found.map(({ loss, stall, conflicts }): ReportedFaults => ({ loss, stall, conflicts }));
    return {
      faults: [...new Map(faults.map((fault) => [JSON.stringify(fault), fault])).values()],
      seen: { [this.keyOf('seen')]: JSON.stringify(seen) },
    };
  }

  observe(found: Progress[]): void {
    this.partitions.forEach((partition, at) => {
      const [before, now] = [partition.progress, found[at] ?? noProgress];
      if (this.hasLooked) {
        this.done.changes += Math.max(0, now.total - before.total);
        this.done.retries += Math.max(0, now.retries - before.retries);
      }
      partition.progress = now;
      partition.samples = partition.samples.filter(({ through }) => through > now.through);
      if (now.through >= partition.end.id) partition.stuckSinceMs = undefined;
      else if (now.through > before.through || partition.stuckSinceMs === undefined)
        partition.stuckSinceMs = Date.now();
    });
    this.hasLooked = true;
  }

  private keyOf(what: 'ends' | 'seen'): string {
    return `${routePrefix}${this.name}/${what}`;
  }

  private saved<T>(what: 'ends' | 'seen'): T[] {
    return JSON.parse(this.parts.journal.entries.get(this.keyOf(what)) ?? '[]') as T[];
  }
}

function sampleOf(id: number, pack: PackBuilder): Sample {
  const first = pack.records.body(0);
  const length = first.indexOf('\n') + 1;
  const firstLine = length > 0 && length <= maxSampleBytes ? Buffer.from(first.subarray(0, length)) : undefined;
  return { through: id, sentAtMs: Date.now(), firstLine };
}
