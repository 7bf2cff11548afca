import { Records } from '../../broker/records.js';
import type { BinlogCoordinates } from '../../model/coordinates.js';
import type { SourcePosition } from '../../mysql/binlog/position.js';
import { BufferPool } from '../../support/bytes.js';
import { Condition } from '../../support/condition.js';
import { unreadableFormat } from '../../support/errors.js';
import { writeState, type Entries, type Sender, type Transport } from '../../transport/transport.js';
import type { SealedSpool } from '../stream/spool.js';

/** Of everything that capture keeps in the broker's state. docs/formats.md describes it. */
const format = 1;
const statePrefix = 'capture/';
const checkpointKey = `${statePrefix}checkpoint`;
const reachKey = `${statePrefix}reach`;
/** A commit of the embedded broker holds its bytes several times over. A round through RocketMQ needs full packs. */
const maxUnstoredBytes = { embedded: 3 << 20, rocketmq: 8 << 20 };

interface Checkpoint {
  format: number;
  /** The last that was issued. */
  version: number;
  position?: SourcePosition;
  /** Up to when, by this machine's clock, every commit of the source has been read. */
  readThroughMs?: number;
  /** A committed transaction, ending at `position`, whose effects are not all published yet. */
  publishing?: SealedSpool & { origin: string; offset: number };
}

/** Where messages do not commit with the checkpoint: how far beyond it they may have been sent. */
interface SendHorizon {
  version: number;
  server?: string;
  mark?: BinlogCoordinates;
}

function readReach(transport: Transport): SendHorizon | undefined {
  const stored = transport.readState(reachKey);
  return stored === undefined ? undefined : (JSON.parse(stored) as SendHorizon);
}

export function readCheckpoint(transport: Transport): Checkpoint {
  const stored = transport.readState(checkpointKey);
  const checkpoint = stored === undefined ? { format, version: 0 } : (JSON.parse(stored) as Checkpoint);
  if (checkpoint.format !== format) {
    throw unreadableFormat("The state folder's checkpoint", checkpoint.format, format);
  }
  return { ...checkpoint, version: Math.max(checkpoint.version, readReach(transport)?.version ?? 0) };
}

/** What has been stored of one kind, by name. */
export function readSaved<T>(transport: Transport, kind: string): Map<string, T> {
  const prefix = `${statePrefix}${kind}/`;
  return new Map(
    [...transport.listState(prefix)].map(([key, value]) => [key.slice(prefix.length), JSON.parse(value) as T]),
  );
}

/** Has the next start go on from the binlog's end, and read every table again. */
export function forgetPosition(transport: Transport): Promise<void> {
  return writeState(transport, {
    [checkpointKey]: JSON.stringify({ ...readCheckpoint(transport), position: undefined }),
  });
}

/** Forgets all that capture knows, so that its next start is a first one. */
export function forgetCapture(transport: Transport): Promise<void> {
  return writeState(transport, Object.fromEntries([...transport.listState(statePrefix)].map(([key]) => [key, null])));
}

/** Gathers messages and state, and stores them in one commit with the checkpoint. Only it issues versions. */
export class Outbox {
  version: number;
  publishing: Checkpoint['publishing'];
  readThroughMs: number | undefined;
  /** Gives the position up to which every effect is in this outbox, or in `publishing`. */
  position: () => SourcePosition | undefined;
  /** Until the stream has passed this, the indexes may be ahead of it, by messages that an earlier leader sent. */
  replay: SendHorizon | undefined;
  private storedPosition: SourcePosition | undefined;
  private readonly maxUnstoredBytes: number;
  private readonly sender: Sender;
  private readonly stored = new Condition();
  private readonly pool = new BufferPool(2);
  private readonly messages = new Map<string, Records>();
  /** The records that were last asked for, and the size of all the others. */
  private open: { topic: string; records: Records } | undefined = undefined;
  private bytesOfOthers = 0;
  private state = new Map<string, unknown>();
  private unstoredBytes = 0;
  private lastCommit: Promise<unknown> = Promise.resolve();
  private failed = false;

  constructor(
    private readonly transport: Transport,
    private readonly onFailure: (error: unknown) => void,
  ) {
    const { version, position, publishing, readThroughMs } = readCheckpoint(transport);
    this.readThroughMs = readThroughMs;
    this.version = version;
    this.position = () => position;
    this.publishing = publishing;
    this.storedPosition = position;
    this.replay = readReach(transport);
    this.maxUnstoredBytes = maxUnstoredBytes[transport.isEmbedded ? 'embedded' : 'rocketmq'];
    this.sender = transport.sender();
  }

  get isEmpty(): boolean {
    return this.messages.size === 0 && this.state.size === 0;
  }

  get isFull(): boolean {
    return this.unstoredBytes + this.gatheredBytes >= this.maxUnstoredBytes;
  }

  /** Versions double as capture's clock: what happens later has a higher one, across restarts too. */
  nextVersion(): number {
    return ++this.version;
  }

  /** Where a topic's messages are added, until the next call or commit. */
  recordsOf(topic: string): Records {
    if (this.open?.topic === topic) return this.open.records;
    const records = this.messages.get(topic) ?? new Records(this.pool.take());
    this.messages.set(topic, records);
    this.bytesOfOthers = this.gatheredBytes - records.byteLength;
    this.open = { topic, records };
    return records;
  }

  /** The value is serialised at the commit. Undefined deletes the entry. */
  save(kind: string, name: string, value: unknown): void {
    this.state.set(`${statePrefix}${kind}/${name}`, value);
  }

  load<T>(kind: string): Map<string, T> {
    return readSaved<T>(this.transport, kind);
  }

  /** Starts a commit, behind those before it. */
  commit(): void {
    if (this.failed) return;
    const { messages, gatheredBytes } = this;
    const { state, intent } = this.entries();
    for (const [key, value] of this.state) state[key] = value === undefined ? null : JSON.stringify(value);
    this.state = new Map();

    this.unstoredBytes += gatheredBytes;
    this.lastCommit = this.sender.send(messages, state, intent);
    for (const { bytes } of messages.values()) this.pool.give(bytes);
    messages.clear();
    this.open = undefined;
    this.bytesOfOthers = 0;
    this.lastCommit.then(
      () => {
        this.unstoredBytes -= gatheredBytes;
        this.stored.notify();
      },
      (error: unknown) => this.abandon(error),
    );
  }

  /** Ends all commits, for when the checkpoint in memory is past messages that will never be stored. */
  abandon(error: unknown): void {
    this.failed = true;
    this.onFailure(error);
  }

  /** Commits, and resolves once that is on disk. It can take for ever while the disk budget is used up. */
  async flush(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    this.commit();
    let isStored = false;
    this.lastCommit.then(
      () => {
        isStored = true;
        this.stored.notify();
      },
      () => undefined,
    );
    await this.stored.until(() => isStored, signal);
  }

  /** Back-pressure: resolves when the broker has caught up enough for more. */
  async room(signal: AbortSignal): Promise<void> {
    if (!this.isFull) return;
    if (!this.isEmpty) this.commit();
    await this.stored.until(() => this.unstoredBytes < this.maxUnstoredBytes, signal);
  }

  /** Stores what can be stored at once. What has to wait for room is read from the binlog again at the next start. */
  async close(): Promise<void> {
    this.commit();
    await this.sender.close();
  }

  private get gatheredBytes(): number {
    return this.bytesOfOthers + (this.open?.records.byteLength ?? 0);
  }

  private entries(): { state: Entries; intent?: Entries } {
    const { version, publishing, readThroughMs, replay } = this;
    const position = this.position();
    const stateOf = (checkpoint: Checkpoint): Entries => ({ [checkpointKey]: JSON.stringify(checkpoint) });
    if (this.transport.isEmbedded) return { state: stateOf({ format, version, position, publishing, readThroughMs }) };

    // The next leader will not have the spool, so it has to read the whole transaction again.
    if (!publishing || !position) this.storedPosition = position;
    const { server, mark: coordinates } = replay ?? position ?? {};
    const reach = JSON.stringify({ version, server, mark: coordinates } satisfies SendHorizon);
    const state = stateOf({ format, version, position: this.storedPosition, readThroughMs });
    return { state: { ...state, [reachKey]: publishing || replay ? reach : null }, intent: { [reachKey]: reach } };
  }
}
