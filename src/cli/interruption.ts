import { RowtideError } from '../support/errors.js';

let signal: AbortSignal | undefined;

/** Aborts at the first SIGINT or SIGTERM. A second one ends the process at once, which loses nothing either. */
export function interruption(): AbortSignal {
  if (signal) return signal;
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.once(name, () =>
      controller.abort(new RowtideError(`Stopped by ${name} before it was done.`, 'Run the command again to go on.')),
    );
  }
  return (signal = controller.signal);
}
