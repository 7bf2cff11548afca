import type { IndexStatus, Status } from '../operations/status/status.js';

/** Why searches cannot be relied on. There is no reason in a resync or a reindex: searches keep working in those. */
export function reasonsNotReady({ state, waitingFor, indexes }: Status): string[] {
  const live = indexes.filter(({ isReindex }) => !isReindex);
  const faultOf = ({ state: own, held, decision, physical }: IndexStatus): string | undefined => {
    if (decision) return 'needs a decision';
    if (held) return 'is held';
    if (own === 'table-missing' && physical !== undefined) return 'lacks a table';
    return state === 'running' && ['new', 'loading'].includes(own) ? 'is loading' : undefined;
  };
  return [
    ...waitingFor.map(({ subject }) => `Waiting for ${subject}.`),
    ...live.flatMap((index) => (faultOf(index) ? `Index ${index.name} ${faultOf(index)}.` : [])),
    ...(state === 'running' ? [] : [`The pipeline is ${state}.`]),
  ];
}
