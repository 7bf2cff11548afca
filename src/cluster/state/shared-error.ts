// The last error of any of a pipeline's processes, in the state index. None of this waits long for a sink that is
// unavailable.
import type { LastError } from '../../operations/status/last-error.js';
import { amend, type StateStore } from '../../support/state-store.js';

const id = 'error/0';
const timeoutMs = 1_000;

function briefly<T>(task: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  return task(AbortSignal.timeout(timeoutMs)).catch(() => undefined);
}

export function readSharedError(store: StateStore): Promise<LastError | undefined> {
  return briefly(async (signal) => (await store.read<LastError>([id], signal))[0]?.value);
}

export async function writeSharedError(store: StateStore, error: LastError): Promise<void> {
  await briefly((signal) => amend(store, id, () => error, signal));
}

/** For a process that stops in order. It says nothing of an error that came after its own start. */
export async function clearSharedError(store: StateStore, startedAtMs: number): Promise<void> {
  await briefly(async (signal) => {
    const [found] = await store.read<LastError>([id], signal);
    if (found && (found.value.atMs ?? 0) < startedAtMs)
      await store.write([{ id, value: undefined, over: found.stamp }], signal);
  });
}
