import { messageOf, RowtideError } from '../../src/support/errors.js';
import { containerProvider } from './containers.js';
import { localProvider } from './local/index.js';
import type { Provider } from './types.js';

let chosen: Promise<Provider> | undefined;

/** Containers where a Docker engine answers, else local processes. ROWTIDE_SERVERS overrides the choice. */
export function chooseProvider(): Promise<Provider> {
  return (chosen ??= choose(process.env.ROWTIDE_SERVERS ?? ''));
}

async function choose(wanted: string): Promise<Provider> {
  switch (wanted) {
    case '':
      return containerProvider().catch(localProvider);
    case 'local':
      return localProvider();
    case 'containers':
      return containerProvider().catch((error: unknown) => {
        throw new RowtideError(
          `ROWTIDE_SERVERS is "containers", but no Docker engine answers: ${messageOf(error)}`,
          'Start one, or unset ROWTIDE_SERVERS to run the servers as local processes.',
        );
      });
    default:
      throw new RowtideError(`ROWTIDE_SERVERS is "${wanted}".`, 'Set it to "local" or "containers", or unset it.');
  }
}
