import type { ConsumeResult } from '../../broker/consume-result.js';
import type { Incoming } from '../../broker/record-batches.js';

/** For each message, the ordinal of the last one of its group. */
export function lastsOf(messageGroups: string[]): Incoming['lasts'] {
  const lasts = new Map<string, number>();
  messageGroups.forEach((messageGroup, ordinal) => lasts.set(messageGroup, ordinal));
  return messageGroups.map((messageGroup) => lasts.get(messageGroup)!);
}

/** The messages that have to come again: those that did not succeed, and all behind them in their groups. */
export function splitByResult<M>(
  messages: M[],
  lasts: Incoming['lasts'],
  result: ConsumeResult | ConsumeResult[],
): { paused: M[]; pauseMs: number } {
  if (result === 'SUCCESS') return { paused: [], pauseMs: 0 };
  const groups = new Set<number | undefined>();
  let pauseMs = Infinity;
  const paused = messages.filter((_, at) => {
    const verdict = Array.isArray(result) ? result[at] : result;
    if (verdict !== 'SUCCESS') {
      groups.add(lasts[at]);
      pauseMs = Math.min(pauseMs, typeof verdict === 'object' ? verdict.pauseMs : 0);
    }
    return groups.has(lasts[at]);
  });
  return { paused, pauseMs };
}
