import { portable } from '../config/portable-name.js';

/** The topic of an index. A reindex keeps it, since only mqadmin could make another. */
export function routeOf(namespace: string, index: string): string {
  return `${namespace}_${portable(index)}`;
}

export function stateIndexOf(namespace: string): string {
  return `rowtide-state-${portable(namespace)}`;
}
