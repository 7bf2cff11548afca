import type { Entries } from '../../broker/record-batches.js';
import { writeState, type Transport } from '../../transport/transport.js';

/** Begins the key of everything that capture keeps in the transport's state. */
export const captureStatePrefix = 'capture/';

/**
 * The kinds of entry, as their keys spell them: the state of an index, a table's definition, a prepared transaction.
 */
type Kind = 'feed' | 'table' | 'xa';

/** What capture has to remember beside its checkpoint. A change is stored with the next commit. */
export class SavedState {
  private readonly changed = new Map<string, unknown>();

  constructor(private readonly transport: Transport) {}

  get hasChanges(): boolean {
    return this.changed.size > 0;
  }

  /** What has been stored of one kind, by name. */
  load<T>(kind: Kind): Map<string, T> {
    const prefix = `${captureStatePrefix}${kind}/`;
    const entries = [...this.transport.listState(prefix)];
    return new Map(entries.map(([key, value]) => [key.slice(prefix.length), JSON.parse(value) as T]));
  }

  /** The value is serialised at the commit. Undefined deletes the entry. */
  save(kind: Kind, name: string, value: unknown): void {
    this.changed.set(`${captureStatePrefix}${kind}/${name}`, value);
  }

  /** Adds the changes to the entries of a commit, and forgets them. */
  drainInto(entries: Entries): void {
    for (const [key, value] of this.changed) entries[key] = value === undefined ? null : JSON.stringify(value);
    this.changed.clear();
  }
}

/** Forgets all that capture knows, so that its next start is a first one. */
export function forgetCapture(transport: Transport): Promise<void> {
  const keys = [...transport.listState(captureStatePrefix)].map(([key]) => key);
  return writeState(transport, Object.fromEntries(keys.map((key) => [key, null])));
}
