// The last error of any of a pipeline's processes, in the state index. None of this waits long for a sink that is away.
import { amend, type Shelf } from '../../support/state-store.js';
import type { LastError } from '../../operations/status/last-error.js';

const id = 'error/0';
const patienceMs = 1_000;

function briefly<T>(task: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  return task(AbortSignal.timeout(patienceMs)).catch(() => undefined);
}

export function readSharedError(shelf: Shelf): Promise<LastError | undefined> {
  return briefly(async (signal) => (await shelf.read<LastError>([id], signal))[0]?.value);
}

export async function writeSharedError(shelf: Shelf, error: LastError): Promise<void> {
  await briefly((signal) => amend(shelf, id, () => error, signal));
}

/** For a process that stops in order. It says nothing of an error that came after its own start. */
export async function clearSharedError(shelf: Shelf, startedAtMs: number): Promise<void> {
  await briefly(async (signal) => {
    const [found] = await shelf.read<LastError>([id], signal);
    if (found && (found.value.atMs ?? 0) < startedAtMs)
      await shelf.write([{ id, value: undefined, over: found.stamp }], signal);
  });
}
