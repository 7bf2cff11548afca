import { Slots } from '../../support/condition.js';
import type { Shelf } from '../../support/state-store.js';
import type { Backlog, Entries, Trouble } from '../../transport/transport.js';
import { maxBodyBytes } from '../client/client.js';
import type { Journal } from '../state/journal.js';
import type { Link } from '../client/link.js';
import { encodePack, laneCount, type Load, type PackHeader } from '../messages/pack.js';
import { shelvePieces } from '../messages/pieces.js';
import { noProgress, progressId, type Progress, type Troubles } from './progress.js';

export const routePrefix = 'route/';
/** Beyond this, later packs count as being as old as the last sample. */
const maxSamples = 1_000;
const maxSampleBytes = 16 << 10;
const firstProbeDelayMs = 5_000;
const maxProbeDelayMs = 30_000;

export interface RouteParts {
  journal: Journal;
  link: Link;
  shelf: Shelf;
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

class SentLane {
  readonly sending = new Slots(1);
  end = { id: 0, total: 0 };
  samples: Sample[] = [];
  progress = noProgress;
  /** Since when it has been behind, with no progress. */
  stuckSinceMs: number | undefined;
  probedAtMs = 0;
}

/** The leader's side of one topic of RocketMQ: what it has sent to each lane, and how far the consumers are. */
export class Route {
  /** What the consumers have done since the first look. */
  readonly done = { changes: 0, retries: 0 };
  private readonly lanes = Array.from({ length: laneCount }, () => new SentLane());
  private readonly history: string;
  private hasLooked = false;

  constructor(
    readonly name: string,
    private readonly parts: RouteParts,
  ) {
    this.history = parts.journal.head.history;
    this.saved<SavedEnd>('ends').forEach(([id, total, sentAtMs], lane) => {
      Object.assign(this.lanes[lane]!, { end: { id, total }, samples: [{ through: id, sentAtMs }] });
    });
  }

  get progressIds(): string[] {
    return this.lanes.map((_, lane) => progressId(this.name, this.history, lane));
  }

  /** To be stored with the state that follows a send. */
  get ends(): Entries {
    const ends = this.lanes.map(({ end, samples }): SavedEnd => [end.id, end.total, samples[0]?.sentAtMs ?? 0]);
    return { [this.keyOf('ends')]: JSON.stringify(ends) };
  }

  get stuckSinceMs(): number {
    return Math.min(...this.lanes.map((lane) => lane.stuckSinceMs ?? Infinity));
  }

  get backlog(): Backlog {
    const behind = this.lanes.filter(({ end, progress }) => progress.through < end.id && progress.total < end.total);
    const [oldest] = behind.flatMap(({ samples }) => samples[0] ?? []).sort((a, b) => a.sentAtMs - b.sentAtMs);
    return {
      messages: behind.reduce((sum, { end, progress }) => sum + end.total - progress.total, 0),
      sent: this.lanes.reduce((sum, { end }) => sum + end.total, 0),
      oldest: oldest && {
        id: String(oldest.through),
        storedAt: oldest.sentAtMs,
        read: () => Promise.resolve(oldest.firstLine),
      },
      elsewhere: this.done,
    };
  }

  hasApplied(lane: number, id: number): boolean {
    return this.lanes[lane]!.progress.through >= id;
  }

  /** Gives a test of whether all that has been sent by now has been applied. */
  mark(): () => boolean {
    const ids = this.lanes.map(({ end }) => end.id);
    return () => ids.every((id, lane) => this.hasApplied(lane, id));
  }

  /**
   * Sends one pack behind the lane's others. An empty one shows a consumer that those before it are lost.
   */
  ship(lane: number, load: Load | undefined, signal: AbortSignal): Promise<void> {
    const { name: route, history, parts } = this;
    const state = this.lanes[lane]!;
    return state.sending.use(async () => {
      const [id, total] = [parts.nextId(), state.end.total + (load?.records.length ?? 0)];
      const header: PackHeader = { history, lane, id, after: state.end.id, total, topic: load?.topic };
      const records = load?.records.bytes.slice();
      const isOversize = records && encodePack(header).length + records.length > maxBodyBytes;
      const body = isOversize
        ? encodePack({ ...header, pieces: await shelvePieces(parts.shelf, { route, ...header }, records, signal) })
        : encodePack(header, records);
      await parts.link.patiently(() => parts.link.client.send(route, lane, body, signal), signal);

      state.end = { id, total };
      if (load && state.samples.length < maxSamples) state.samples.push(sampleOf(id, load));
      else if (load) state.samples.at(-1)!.through = id;
    }, signal);
  }

  /** The lanes that have stood still for so long that their last packs may be lost. Each is named ever more rarely. */
  dueProbes(): number[] {
    const now = Date.now();
    return this.lanes.flatMap((lane, at) => {
      const { stuckSinceMs = now, probedAtMs } = lane;
      const delayMs = Math.min(Math.max(firstProbeDelayMs, probedAtMs - stuckSinceMs), maxProbeDelayMs);
      if (now - Math.max(stuckSinceMs, probedAtMs) < delayMs || !lane.sending.isFree) return [];
      lane.probedAtMs = now;
      return at;
    });
  }

  /** What the consumers report that no leader has acted on yet, with the entry that notes it as dealt with. */
  troublesIn(found: Progress[]): { troubles: (Trouble & { topic?: string })[]; seen: Entries } {
    const before = this.saved<Troubles>('seen');
    const troubles = found.flatMap(({ loss, stall, conflicts = {} }, lane): (Trouble & { topic?: string })[] => [
      ...(loss === before[lane]?.loss ? [] : [{ kind: 'loss' } as const]),
      ...(stall === before[lane]?.stall ? [] : [{ kind: 'stall' } as const]),
      ...Object.entries(conflicts)
        .filter(([topic, version]) => version !== before[lane]?.conflicts?.[topic])
        .map(([topic, version]) => ({ kind: 'conflict', topic, version }) as const),
    ]);
    const seen = found.map(({ loss, stall, conflicts }): Troubles => ({ loss, stall, conflicts }));
    return {
      troubles: [...new Map(troubles.map((trouble) => [JSON.stringify(trouble), trouble])).values()],
      seen: { [this.keyOf('seen')]: JSON.stringify(seen) },
    };
  }

  note(found: Progress[]): void {
    this.lanes.forEach((lane, at) => {
      const [before, now] = [lane.progress, found[at] ?? noProgress];
      if (this.hasLooked) {
        this.done.changes += Math.max(0, now.total - before.total);
        this.done.retries += Math.max(0, now.retries - before.retries);
      }
      lane.progress = now;
      lane.samples = lane.samples.filter(({ through }) => through > now.through);
      if (now.through >= lane.end.id) lane.stuckSinceMs = undefined;
      else if (now.through > before.through || lane.stuckSinceMs === undefined) lane.stuckSinceMs = Date.now();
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

function sampleOf(id: number, load: Load): Sample {
  const first = load.records.body(0);
  const length = first.indexOf('\n') + 1;
  const firstLine = length > 0 && length <= maxSampleBytes ? Buffer.from(first.subarray(0, length)) : undefined;
  return { through: id, sentAtMs: Date.now(), firstLine };
}
