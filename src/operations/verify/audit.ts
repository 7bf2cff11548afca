/**
 * Runs the audits of all indexes, a step of one at a time, and guarantees that together they stay cheap.
 *
 * The pause after a step follows from the rows that it has read, and from the processor time that the whole process
 * has used meanwhile, so the audit slows down when there is real work.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditConfig } from '../../config/config.js';
import type { IndexRuntime } from '../../runtime/index-runtime.js';
import type { Run } from '../../runtime/run.js';
import { Condition } from '../../support/condition.js';
import { IndexAudit } from './index-audit.js';

const maxPauseMs = 30_000;
/** A step that takes longer goes on by itself, so that one index cannot hold up the audit of the others. */
const overdueMs = 2_000;
const idleCheckMs = 1_000;

export async function audit(run: Run, config: AuditConfig, signal: AbortSignal): Promise<never> {
  const { context } = run;
  const audits = new WeakMap<IndexRuntime, IndexAudit>();
  const stepped = new Condition();
  const takeTurn = async (runtime: IndexRuntime): Promise<boolean> => {
    if (!runtime.isLive || runtime.signal.aborted || context.sourceOutage.current || context.client.outage.current)
      return false;
    const each = audits.get(runtime) ?? audits.set(runtime, new IndexAudit(run, runtime, config)).get(runtime)!;
    if (!each.isDue) return false;
    const before = process.cpuUsage();
    let read: number | undefined;
    void each.step().then((count) => {
      read = count;
      stepped.notify();
    });
    await stepped.within(overdueMs, () => read !== undefined, signal);
    const { user, system } = process.cpuUsage(before);
    const forProcessorMs = Math.min(((user + system) / 1000) * (1 / config.shareOfCore - 1), maxPauseMs);
    const forRowsMs = read === undefined ? overdueMs : (1000 * read) / config.maxRowsPerSecond;
    await sleep(Math.max(forProcessorMs, forRowsMs), undefined, { signal });
    return true;
  };
  for (;;) {
    let hasStepped = false;
    for (const runtime of run.runtimes) hasStepped = (await takeTurn(runtime)) || hasStepped;
    if (!hasStepped) await sleep(idleCheckMs, undefined, { signal });
  }
}
