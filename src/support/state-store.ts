/** Tells one state of a stored value from every other. */
export type Stamp = string;

export interface StoredValue<T> {
  value: T;
  stamp: Stamp;
}

export interface StateChange {
  id: string;
  /** Undefined removes it. */
  value: object | undefined;
  /** What the id has to hold for the change to be made. Undefined: nothing. */
  over: Stamp | undefined;
}

/**
 * Values that several processes share, changed by compare-and-set. An id is `KIND/NAME`, with no slash in the name.
 * Every call waits out an outage, so a change whose answer was lost can be reported as refused.
 */
export interface StateStore {
  read<T>(ids: string[], signal: AbortSignal): Promise<(StoredValue<T> | undefined)[]>;
  /**
   * @param isListed whether `count` and `list` have to see the changes once this returns
   * @returns each one's new stamp, or undefined where it was refused
   */
  write(changes: StateChange[], signal: AbortSignal, isListed?: boolean): Promise<(Stamp | undefined)[]>;
  remove(ids: string[], signal: AbortSignal): Promise<void>;
  count(kind: string, signal: AbortSignal): Promise<number>;
  /** The ids, a page at a time. */
  list(kind: string, signal: AbortSignal): AsyncIterable<string[]>;
}

/** Repeats a change until it is made on the latest value. `change` returns undefined to leave that as it is. */
export async function amend<T extends object>(
  store: StateStore,
  id: string,
  change: (value: T | undefined) => T | undefined,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    const [found] = await store.read<T>([id], signal);
    const value = change(found?.value);
    if (!value || (await store.write([{ id, value, over: found?.stamp }], signal))[0]) return;
  }
}
