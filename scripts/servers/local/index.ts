import { RowtideError } from '../../../src/support/errors.js';
import type { Provider } from '../types.js';
import { createSink } from './sink.js';
import { createSource } from './source.js';

/** Runs servers as child processes, from builds that Maven, apt and micromamba fetch. */
export function localProvider(): Provider {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new RowtideError(
      `Without Docker the servers run only on Linux x64, and this is ${process.platform} ${process.arch}.`,
      'Start a Docker engine, and try again.',
    );
  }
  return { createSource, createSink };
}
