import { loadCaptureStates, type CaptureState } from '../../capture/capture-state.js';
import { summaryOfStored } from '../../capture/owed-work.js';
import { SavedState } from '../../capture/publish/saved-state.js';
import type { AuditState, Unproven, Verification } from '../../comparison/audit-state.js';
import { decisionOf, openDecisionIn, type Decision } from '../../comparison/brake-state.js';
import type { Config } from '../../config/config.js';
import { FileWatch, type FileDifference } from '../../config/file-watch.js';
import type { IndexConfig } from '../../config/index-config.js';
import { mentionsOf } from '../../documents/table-names.js';
import type { IndexMetadata } from '../../elasticsearch/indexes.js';
import type { DeadLetters } from '../../indexer/dead-letters.js';
import { decodeHeader, type RowChangeHeader } from '../../model/row-change.js';
import { displayName } from '../../model/table.js';
import type { Deployment } from '../../runtime/deployment.js';
import { channelOf, namesOf, type BuildNames, type IndexRecords } from '../../runtime/index-records.js';
import type { Run } from '../../runtime/run.js';
import type { IndexHold } from '../../runtime/supervisor.js';
import type { Advice } from '../../support/errors.js';
import type { Wait } from '../../support/outage.js';
import type { Backlog, Channel } from '../../transport/transport.js';
import type { IndexCapture } from '../../capture/index-capture.js';
import type { LeftOutColumn } from '../../documents/left-out.js';
import type { ProcessRole } from '../roles.js';
import { HotKeys, type HotKey } from './hot-keys.js';
import type { IndexFacts, SinkFacts } from './index-facts.js';
import type { LaggingGroup } from '../outside-consumers.js';
import type { LastError } from './last-error.js';

/**
 * How far a time from the source can trail the truth on a healthy link: heartbeats are half a second apart, and most
 * servers give commit times in whole seconds.
 */
const sourceTimeSlackMs = 2_000;

/** Dead letters may be in a sink that is unavailable. */
const countTimeoutMs = 1_000;

export type { Decision };

export interface IndexStatus {
  name: string;
  /** The index behind the alias. */
  physical?: string;
  /** As many as a search finds, up to five seconds ago. Absent where the sink did not say. */
  documents?: number;
  /** Whether this is the new index of a reindex, and not the one that searches use. */
  isReindex: boolean;
  tables: string[];
  embedded: string[];
  topic: string;
  state: 'new' | 'loading' | 'resyncing' | 'following' | 'table-missing' | 'held';
  /** Why it cannot go on, in the state `held`. It goes on by itself once that is mended. */
  held?: IndexHold;
  /** Bulk work that the brake has stopped. */
  decision?: Decision;
  /** Of the running load or resync. After its rows, a resync looks up the index's documents, which `swept` counts. */
  progress?: { rows: number; estimatedRows: number; swept: number };
  lagSeconds: number | null;
  /** Changes that are stored and not yet applied. */
  backlog: number;
  /** Documents, and rows that documents embed, that are waiting to be read again. */
  rereads: number;
  deadLetters: number;
  /** Since the start. */
  changes: number;
  retries: number;
  /** The keys with the most of the recent changes, from a sample that several calls share. */
  hotKeys: HotKey[];
  /** Where the index differs from its definition in ways that only a reindex mends. */
  conflicts: string[];
  /** Of a running pipeline: the columns that its documents leave out although the file does not say so. */
  leftOut?: LeftOutColumn[];
  /** Of the audit's last round, or of a later `verify`. */
  lastVerification?: Verification;
  audit?: AuditStatus;
}

export interface AuditStatus {
  /** When the last round of the audit, or a later `verify`, ended, if it has shown every document to be right. */
  provenEqualAtMs?: number;
  /** Otherwise, why it has not. */
  unproven?: Unproven;
  /** From when its next step is due. Absent while the audit is off. */
  dueAtMs?: number;
  /** How long the last round took. */
  roundSeconds?: number;
  /** How many rows the running round has compared. */
  rows?: number;
  /** Since the start. */
  repairs: number;
  /** The open decision, if the audit has raised it. */
  stopped?: Advice;
}

export interface Status {
  pipeline: string;
  /** `host:port/database`, and the sink's nodes. */
  source: string;
  sink: string[];
  state: 'stopped' | 'starting' | 'running';
  /** On RocketMQ: host and process id of the leader, and the role of the running process that was asked. */
  leader?: string;
  role?: ProcessRole;
  position?: { file?: string; offset?: number; gtids?: string };
  /** The age of the oldest commit that an index may lack, first loads aside. Null before the first event. */
  lagSeconds: number | null;
  waitingFor: Wait[];
  disk: { bytes: number; maxBytes: number };
  indexes: IndexStatus[];
  /** Consumer groups of other programs whose backlog could come to pause capture. */
  laggingGroups?: LaggingGroup[];
  /** The path of the pipeline file that is running, if there is one. */
  file?: string;
  /** How the file differs from what is running. */
  fileDifferences?: FileDifference[];
  lastError?: LastError;
  /** The state folder from which the indexes were last written, if it is not this file's. */
  otherWriter?: { host?: string; dir?: string };
}

export interface StatusOptions {
  /** False leaves out what only the sink knows, so that a probe costs it nothing. */
  asksSink?: boolean;
}

export interface StatusSources {
  config: Config;
  deployment: Deployment;
  lettersOf: (captureName: string) => DeadLetters;
  records: IndexRecords;
  /** Absent for a stopped pipeline. */
  live?: { run?: Run; waits: Wait[] };
}

/** Of a pipeline whose state is out of reach. */
export function blankStatus({ owner, sink }: Config): Status {
  const unknown = { lagSeconds: null, waitingFor: [], disk: { bytes: 0, maxBytes: 0 }, indexes: [] };
  return { pipeline: owner.pipeline, source: owner.source, sink: sink.nodes, state: 'starting', ...unknown };
}

/** Works out a pipeline's status. It remembers between calls what is costly to find out. */
export class StatusReporter {
  private readonly hotKeys = new HotKeys();
  private readonly fileWatch = new FileWatch();
  /** By topic. During an outage, one message stays the oldest, and it may be large. */
  private readonly oldestChanges = new Map<string, RowChangeHeader & { messageId: string }>();

  constructor(private readonly sinkFacts: SinkFacts) {}

  /** @returns with the status, the metadata of a stopped pipeline's indexes */
  async report(
    sources: StatusSources,
    { asksSink = true }: StatusOptions,
  ): Promise<{ status: Status; metadata: IndexMetadata[] }> {
    const { config, live } = sources;
    const builds = buildsOf(sources);
    const runtimes = new Map(live?.run?.runtimes.map((runtime) => [runtime.names.captureName, runtime]));
    const names = builds.map(({ index, isReindex, names }) => ({
      alias: isReindex ? names.writeAlias : index.name,
      physical: runtimes.get(names.captureName)?.target.found?.name,
    }));
    const [status, facts, fileDifferences] = await Promise.all([
      this.reportOwn(sources, builds),
      asksSink ? this.sinkFacts.of(names, !live) : ([] as IndexFacts[]),
      live ? this.fileWatch.differences(config) : [],
    ]);
    const indexes = status.indexes.map((index, at) => ({
      ...index,
      physical: index.physical ?? facts[at]?.physical,
      documents: facts[at]?.documents,
    }));
    return {
      status: { ...status, indexes, file: config.path, fileDifferences },
      metadata: facts.flatMap(({ metadata }) => metadata ?? []),
    };
  }

  private async reportOwn(sources: StatusSources, builds: ReportedBuild[]): Promise<Status> {
    const { config, deployment, live } = sources;
    const checkpoint = deployment.openCheckpoints().saved;
    const { position } = checkpoint;
    const { bytes, waitingProducers } = deployment.transport.usage();
    const isPaused = waitingProducers > 0;

    // What has been read and is waiting for room is in no backlog, so only the stored checkpoint counts then.
    const readThroughMs = (isPaused ? undefined : live?.run?.capture.readThroughMs) ?? checkpoint.readThroughMs;
    const indexes = await Promise.all(this.reportIndexes(sources, builds, readThroughMs));
    const lags = indexes.filter(({ isReindex }) => !isReindex).map(({ lagSeconds }) => lagSeconds ?? 0);
    return {
      ...blankStatus(config),
      state: !live ? 'stopped' : live.run ? 'running' : 'starting',
      position: position && { ...position.mark, gtids: position.gtids },
      lagSeconds: readThroughMs === undefined ? null : Math.max(...lags),
      waitingFor: live?.waits ?? [],
      disk: { bytes, maxBytes: deployment.budgetBytes },
      indexes,
    };
  }

  /** All are read in one turn, so that they show one moment, and wait for the disk once at most. */
  private reportIndexes(
    sources: StatusSources,
    builds: ReportedBuild[],
    readThroughMs: number | undefined,
  ): Promise<IndexStatus>[] {
    const { deployment, lettersOf, live } = sources;
    const { transport } = deployment;
    const now = Date.now();
    const runtimes = new Map(live?.run?.runtimes.map((runtime) => [runtime.names.captureName, runtime]));
    const savedCaptures = live?.run ? undefined : loadCaptureStates(new SavedState(transport));

    this.hotKeys.refresh(
      transport,
      builds.map(({ channel }) => channel),
      { isUrgent: !live },
    );
    const timeout = AbortSignal.timeout(countTimeoutMs);

    return builds.map(async ({ index: { name, document }, isReindex, names, channel }) => {
      const runtime = runtimes.get(names.captureName);
      const captured = runtime?.indexCapture.state ?? savedCaptures?.get(names.captureName);
      const owed = runtime?.indexCapture.owed.summary ?? (captured && summaryOfStored(captured, transport));
      const rows = transport.backlog(channel);
      const held = runtime?.supervisor.hold;
      const open = captured && openDecisionIn(captured.brake);
      const decision = open && open.witness === undefined ? decisionOf(open, name, sources.config.path) : undefined;
      const counts = runtime?.delivery.counts ?? rows?.elsewhere;
      const letters = lettersOf(names.captureName);
      const known: Omit<IndexStatus, 'lagSeconds' | 'deadLetters'> = {
        name,
        physical: runtime?.target.found?.name,
        isReindex,
        tables: document.tables.map(displayName),
        embedded: [
          ...new Set(
            mentionsOf(document)
              .slice(document.query ? 1 : 0)
              .map(({ table }) => displayName(table)),
          ),
        ],
        topic: channel.route,
        state: held ? 'held' : stateOf(captured, runtime?.indexCapture.views.size === 0),
        held,
        decision,
        progress: captured?.snapshot && {
          rows: captured.snapshot.rows,
          estimatedRows: captured.snapshot.estimatedRows,
          swept: captured.snapshot.swept ?? 0,
        },
        backlog: rows?.messages ?? 0,
        rereads: owed?.rereads ?? 0,
        changes: counts?.changes ?? 0,
        retries: counts?.retries ?? 0,
        hotKeys: this.hotKeys.of(names.topic),
        leftOut: runtime && leftOutOf(runtime.indexCapture),
        conflicts: runtime?.target.conflicts ?? [],
        lastVerification: captured?.audit?.last,
        audit: captured?.audit && auditStatusOf(captured.audit, decision, runtime?.auditRepairs ?? 0, sources.config),
      };
      const [deadLetters, oldest] = await Promise.all([
        letters.count(timeout).catch(() => letters.lastCount),
        rows?.oldest && this.oldestChangeOf(names.topic, rows.oldest, sources),
      ]);
      if (readThroughMs === undefined) return { ...known, deadLetters, lagSeconds: null };

      // The rows of a first load answer no commit.
      const isLag = captured?.syncedAt !== 0 || oldest?.isRead === false;
      const bySource = [readThroughMs, isLag ? oldest?.committedAt : undefined].map((time = now) => now - time);
      // These times are exact, and hold even where the source's clock is ahead.
      const byBroker = [isLag ? rows?.oldest?.storedAt : undefined, owed?.sinceMs].map((time = now) => now - time);
      const lagMs = Math.max(0, ...byBroker, ...bySource.filter((ageMs) => ageMs > sourceTimeSlackMs));
      return { ...known, deadLetters, lagSeconds: lagMs / 1000 };
    });
  }

  /** Its time is by this machine's clock. */
  private async oldestChangeOf(
    topic: string,
    oldest: NonNullable<Backlog['oldest']>,
    { live }: StatusSources,
  ): Promise<{ committedAt: number; isRead: boolean } | undefined> {
    let header = this.oldestChanges.get(topic);
    if (header?.messageId !== oldest.id) {
      const body = await oldest.read();
      if (!body) return undefined;
      header = { ...decodeHeader(body), messageId: oldest.id };
      this.oldestChanges.set(topic, header);
    }
    // The time of a query was taken here, and that of a commit on the source.
    const isRead = header.op === 'read';
    return { isRead, committedAt: header.committedAt - (isRead ? 0 : (live?.run?.capture.clockAheadMs ?? 0)) };
  }
}

interface ReportedBuild {
  index: IndexConfig;
  isReindex: boolean;
  names: BuildNames;
  channel: Channel;
}

function buildsOf({ config, records, deployment }: StatusSources): ReportedBuild[] {
  return config.indexes.flatMap((index) => {
    const { live, next } = records.get(index.name) ?? {};
    const numbers = [live?.number ?? 0, ...(next ? [next.number] : [])];
    return numbers.map((number, at) => ({
      index,
      isReindex: at > 0,
      names: namesOf(index.name, number),
      channel: channelOf(deployment, index.name, number),
    }));
  });
}

function auditStatusOf(
  { provenAtMs, unproven, roundMs, round, restingSinceMs }: AuditState,
  decision: Decision | undefined,
  repairs: number,
  { audit }: Config,
): AuditStatus {
  return {
    provenEqualAtMs: provenAtMs,
    unproven,
    dueAtMs: audit && (round ? (round.steppedAtMs ?? round.startedAtMs) : restingSinceMs + audit.intervalMs),
    roundSeconds: roundMs === undefined ? undefined : roundMs / 1000,
    rows: round?.tally.rows,
    repairs,
    stopped: decision?.cause === 'audit' ? { problem: decision.problem, fix: decision.fix } : undefined,
  };
}

function leftOutOf({ views }: IndexCapture): LeftOutColumn[] {
  // Merged tables would each say the same.
  const columns = [...views.values()].flatMap(({ view }) => view.leftOut);
  return [...new Map(columns.map((each) => [each.fix, each])).values()];
}

function stateOf(captured: CaptureState | undefined, lacksTable: boolean): IndexStatus['state'] {
  if (!captured) return 'new';
  if (captured.syncedAt < captured.wantedAt) return captured.syncedAt === 0 ? 'loading' : 'resyncing';
  return lacksTable ? 'table-missing' : 'following';
}
