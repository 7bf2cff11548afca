import type { Logger } from 'pino';
import { countSharedIds, emptyTally, noteOutcome, type Progress } from '../../comparison/audit-state.js';
import type { Difference } from '../../comparison/comparison.js';
import type { SharedId } from '../../comparison/row-finder.js';
import { indexNamed, type Config } from '../../config/config.js';
import type { IndexConfig } from '../../config/index-config.js';
import { isSinkUnavailable, SinkError, type SearchClient } from '../../elasticsearch/client.js';
import { findIndex, type Send } from '../../elasticsearch/indexes.js';
import { Source } from '../../mysql/connection/source.js';
import type { IndexRuntime } from '../../runtime/index-runtime.js';
import type { IndexRecords } from '../../runtime/index-records.js';
import type { Run } from '../../runtime/run.js';
import { RowtideError } from '../../support/errors.js';
import { Outage } from '../../support/outage.js';
import { Throttle } from '../../support/throttle.js';
import { Examination, type Step } from './examination.js';
import { auditStateOf } from './index-audit.js';
import { LiveIndex } from './live-index.js';

const maxListedDifferences = 1_000;
const pageRows = 2_000;
/** For how long the sink may answer, and yet fail for an index. A sink that is away is waited for without limit. */
const patienceMs = 15_000;

export interface VerifyOptions {
  /** Default: all. */
  indexes?: string[];
  repair?: boolean;
  maxRowsPerSecond?: number;
}

export interface IndexVerification {
  index: string;
  rows: number;
  missing: number;
  stale: number;
  extra: number;
  /** The first thousand. */
  differences: Pick<Difference, 'kind' | 'id' | 'routing' | 'fields'>[];
  /** How many ids belong to several rows, and the first thousand of them. Both are absent if there are none. */
  sharedIds?: number;
  shared?: SharedId[];
  /** Of the differences, how many were mended. */
  repaired: number;
  /** False where only ids are compared: behind an ingest pipeline, and without `_source`. */
  comparedContent: boolean;
}

export interface VerifyContext {
  config: Config;
  client: SearchClient;
  records: IndexRecords;
  sourceOutage: Outage;
  log: Logger;
}

/** @param run the running pipeline, whose changes in flight are no differences. Repairs need it. */
export async function verify(
  context: VerifyContext,
  run: Run | undefined,
  options: VerifyOptions,
  signal: AbortSignal,
): Promise<IndexVerification[]> {
  const { config, client, sourceOutage, log } = context;
  const source = new Source(config.source);
  const throttle = new Throttle(options.maxRowsPerSecond);
  const verifyOne = async (
    index: IndexConfig,
    runtime: IndexRuntime | undefined,
    own: AbortSignal,
  ): Promise<IndexVerification> => {
    const send: Send = (request) => client.send(request, own);
    if (options.repair) runtime?.brake.hurry();
    const decision = await runtime?.decision(own);
    if (options.repair) runtime?.brake.check();
    // An index that is waiting for a decision does not catch up, and whoever has to decide wants to see the differences.
    const live = run && runtime && !decision ? new LiveIndex(run, runtime, 'repair', own) : undefined;
    await (live ? live.catchUp() : client.firstContact(() => findIndex(send, index.name), own));
    const examination = new Examination({
      index,
      columns: context.records.columns,
      live,
      send,
      log,
      ask: (task) =>
        run ? run.capture.askRetrying(task, own, sourceOutage) : source.useRetrying(task, own, sourceOutage),
    });
    const retry = retrying(index.name, log, own);

    const tally = emptyTally();
    const differences: IndexVerification['differences'] = [];
    const shared: SharedId[] = [];
    const maxRows = throttle.limit(pageRows);
    for (let next: Progress | undefined = { phase: 'rows' }; next;) {
      const progress: Progress = next;
      const step: Step = await retry(() => examination.step(progress, maxRows));
      const repaired = options.repair ? await retry(() => examination.repair(step, progress, maxRows)) : [];
      if (options.repair) runtime?.brake.check();
      // The walk through the ids will no longer find these.
      const overwritten = repaired.flatMap(({ displaced }) => displaced ?? []);
      for (const { kind, id, routing, fields } of [...step.differences, ...overwritten]) {
        tally[kind]++;
        if (differences.length < maxListedDifferences) differences.push({ kind, id, routing, fields });
      }
      tally.repaired += repaired.length + overwritten.length;
      tally.rows += step.rows;
      countSharedIds(tally, step.sharedIds);
      shared.push(...(step.sharedIds ?? []).slice(0, maxListedDifferences - shared.length));
      next = step.next;
      if (next) await throttle.spend(step.rows + step.documents, own);
    }
    if (runtime && live) {
      const state = auditStateOf(runtime);
      // What the audit has counted so far no longer holds.
      if (tally.repaired > 0) state.round = undefined;
      noteOutcome(state, tally, await examination.obstacleToProof());
      runtime.indexCapture.owed.save();
    }
    return {
      index: index.name,
      ...tally,
      differences,
      ...(tally.sharedIds && { shared }),
      comparedContent: examination.comparesContent,
    };
  };
  const results: IndexVerification[] = [];
  try {
    for (const index of options.indexes?.map((name) => indexNamed(config, name)) ?? config.indexes) {
      const result = await (run
        ? run.withIndex(index.name, (runtime, own) => verifyOne(runtime.config, runtime, own), signal)
        : verifyOne(index, undefined, signal));
      if (result) results.push(result);
    }
  } finally {
    source.close();
  }
  return results;
}

function retrying(index: string, log: Logger, signal: AbortSignal): <T>(attempt: () => Promise<T>) => Promise<T> {
  const outage = new Outage(`the index ${index}`, log);
  const isTransient = (error: unknown): boolean =>
    isSinkUnavailable(error) &&
    ((error as SinkError).status === 0 || Date.now() - (outage.current?.sinceMs ?? Infinity) < patienceMs);
  return (attempt) =>
    outage.retry(attempt, isTransient, signal).catch((error: unknown) => {
      if (!(error instanceof SinkError)) throw error;
      throw new RowtideError(
        `Index ${index} cannot be verified: ${error.message}`,
        'Run it again once the index is open and all of its shards answer.',
      );
    });
}
