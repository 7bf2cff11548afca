import type { IndexStatus } from '../../operations/status/status.js';
import { pill, type Tone } from './parts.js';

const states: Record<IndexStatus['state'], [Tone, string]> = {
  new: ['plain', 'Not started'],
  loading: ['busy', 'Loading'],
  resyncing: ['busy', 'Resyncing'],
  following: ['good', 'Following'],
  'table-missing': ['bad', 'Table missing'],
  held: ['bad', 'Held'],
};

export function statePill({ isReindex, state, decision }: IndexStatus): Element {
  if (decision) return pill('bad', 'Needs a decision');
  return isReindex && state !== 'held' ? pill('busy', 'Reindexing') : pill(...states[state]);
}

export function needsAttention({
  state,
  decision,
  deadLetters,
  conflicts,
  lastVerification: last,
}: IndexStatus): boolean {
  if (decision) return true;
  const differs = last !== undefined && last.missing + last.stale + last.extra > last.repaired;
  return state === 'table-missing' || state === 'held' || deadLetters > 0 || conflicts.length > 0 || differs;
}
