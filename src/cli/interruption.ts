import { RowtideError } from '../support/errors.js';

/** Aborts at the first SIGINT or SIGTERM. A second one ends the process at once, which loses nothing either. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.once(name, () =>
      controller.abort(new RowtideError(`Stopped by ${name} before it was done.`, 'Run the command again to go on.')),
    );
  }
  return controller.signal;
}
