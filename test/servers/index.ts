import { inject } from 'vitest';
import type { SinkHandle, SourceHandle } from '../../scripts/servers/index.js';
import { sourceHandle } from '../../scripts/servers/source-handle.js';

export * from '../../scripts/servers/index.js';

/** The source that all files of test/e2e share. Each works in a database of its own, and changes no global setting. */
export function sharedSource(): SourceHandle {
  return sourceHandle(sharedServers().source);
}

/** The sink that all files of test/e2e share. Each works in indexes of its own. */
export function sharedSink(): SinkHandle {
  return sharedServers().sink;
}

function sharedServers() {
  const servers = inject('sharedServers');
  if (!servers) throw new Error('Only test/e2e, test/matrix and test/soak have shared servers.');
  return servers;
}
