import type { Logger } from 'pino';
import { refuseRepeatedIds } from '../comparison/id-trial.js';
import type { Config } from '../config/config.js';
import { definitionToStore, isSameDefinition } from '../config/fingerprint.js';
import { indexConfigOf, type IndexConfig } from '../config/index-config.js';
import type { Session } from '../mysql/connection/session.js';
import { explainSourceError, isStatementError, isTableLocked } from '../mysql/connection/source-errors.js';
import { adviceOnFilters } from '../mysql/connection/unlogged-advice.js';
import { RowtideError, UsageError } from '../support/errors.js';
import type { Build, IndexRecord, IndexRecords } from './index-records.js';
import type { IndexPlan } from './index-runtime.js';
import { mappingAdvice } from './mapping-advice.js';
import { isAutomatic } from './reindex-steps.js';
import { SourceSurvey } from './source-survey.js';

export interface Plan {
  runtimes: IndexPlan[];
  /** To be stored once the sink has agreed too. */
  records: Map<string, IndexRecord>;
  /** The fingerprint of the source. */
  server: string;
}

export interface Known {
  records: IndexRecords;
  /** Whether the sink says that this pipeline has written the index, as it does after the state was lost. */
  hasWritten(index: string): Promise<boolean>;
}

/** Tries the pipeline file on the source, and works out which physical indexes there are to keep. */
export async function planIndexes(session: Session, config: Config, known: Known, log: Logger): Promise<Plan> {
  // While a reindex that was asked for builds a new definition, the live index stays what it was.
  const former = new Map<string, IndexConfig>();
  for (const { name } of config.indexes) {
    const record = known.records.get(name);
    if (!record?.next || isAutomatic(record.next)) continue;
    await indexConfigOf(name, record.live.section, config.context).then(
      (index) => former.set(name, index),
      ignoreRefusal,
    );
  }

  const survey = await SourceSurvey.take(session, [...config.indexes, ...former.values()], known.records.columns);
  const [fault] = await survey.settingFaults();
  if (fault) throw fault;
  for (const { problem, fix } of await adviceOnFilters(session)) log.warn({ fix }, problem);

  /** @param saved what is known of its physical index, if anything is */
  const planOf = async (index: IndexConfig, saved: Build | undefined, isLive: boolean): Promise<IndexPlan> => {
    const hasWorked = isSameDefinition(saved, index);
    const stored = saved ?? { number: 0, fingerprint: '', section: index.section };
    const plan: IndexPlan = {
      config: index,
      build: { ...stored, ...definitionToStore(index, stored) },
      isLive,
      hasRun: hasWorked && (!isLive || stored.uuid !== undefined),
      isUntried: !hasWorked,
    };
    try {
      plan.views = await survey.viewsOf(index, hasWorked, log);
      if (!hasWorked) await refuseRepeatedIds(session, plan.views);
      const unlogged = await survey.adviceOnUnlogged(plan.views);
      for (const { problem, fix } of [...unlogged, ...(hasWorked ? [] : mappingAdvice(index, plan.views))])
        log.warn({ index: index.name, fix }, problem);
    } catch (error) {
      // DDL since the survey can make any of these statements fail.
      if (!(error instanceof RowtideError || isStatementError(error) || isTableLocked(error))) throw error;
      // The definition that is being replaced may no longer fit, which is often why it is being replaced.
      if (index === former.get(index.name)) plan.hasRun = true;
      if (!saved && !(error instanceof UsageError)) plan.hasRun = await known.hasWritten(index.name);
      if (!plan.hasRun) throw error;
      plan.failure = { error: explainSourceError(error, config.source.connection) };
    }
    return plan;
  };

  const plan: Plan = { runtimes: [], records: new Map(), server: survey.server.fingerprint };
  for (const index of config.indexes) {
    const record = known.records.get(index.name);
    const live = await planOf(former.get(index.name) ?? index, record?.live, true);
    const next = record?.next && (await planOf(index, record.next, false));
    plan.runtimes.push(live, ...(next ? [next] : []));
    plan.records.set(index.name, {
      live: live.build,
      next: next && Object.assign(next.build, { dropsOld: record.next?.dropsOld === true }),
    });
  }
  return plan;
}

/** A former definition may name a module that is gone. */
function ignoreRefusal(error: unknown): undefined {
  if (error instanceof RowtideError) return undefined;
  throw error;
}
