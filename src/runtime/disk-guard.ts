/**
 * Guarantees that an index which takes no writes does not stop the others by using up the disk budget.
 *
 * Capture pauses when the budget is full. That is right while the whole sink is away, or is merely slow. If instead the
 * largest backlog is that of an index which is held or refuses writes, the backlog is dropped, and a resync covers it.
 * So it is for a muted index, which takes no writes until the brake has spoken, and the brake needs capture for that.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunContext } from './context.js';
import type { IndexRuntime } from './index-runtime.js';

const checkIntervalMs = 1_000;
/** A resync costs more than a short pause does. */
const patienceMs = 5_000;

export async function guardDiskBudget(
  run: { context: RunContext; runtimes: IndexRuntime[] },
  signal: AbortSignal,
): Promise<never> {
  const { deployment, client } = run.context;
  const stuckSinceMs = ({ supervisor, target }: IndexRuntime): number =>
    (supervisor.hold ?? target.outage.current)?.sinceMs ?? Infinity;
  for (;;) {
    await sleep(checkIntervalMs, undefined, { signal });
    if (deployment.transport.usage().waitingProducers === 0 || client.outage.current) continue;
    const { runtimes } = run;
    const [largest] = runtimes
      .map((runtime) => ({ runtime, backlog: runtime.backlog }))
      .sort((a, b) => b.backlog - a.backlog);
    if (!largest?.runtime.delivery.discard || largest.backlog === 0) continue;
    const delaysOthers = runtimes.some((runtime) => stuckSinceMs(runtime) === Infinity);
    const isStuck = delaysOthers && Date.now() - stuckSinceMs(largest.runtime) >= patienceMs;
    if (isStuck || largest.runtime.indexCapture.isMuted) await largest.runtime.shedBacklog();
  }
}
