import type { TestProject } from 'vitest/node';
import { startSink, startSource } from '../../scripts/servers/index.js';
import type { SinkHandle, SourceAddress } from '../../scripts/servers/types.js';

declare module 'vitest' {
  interface ProvidedContext {
    sharedServers?: { source: SourceAddress; sink: SinkHandle };
  }
}

export default async function startSharedServers(project: TestProject) {
  const [source, sink] = await Promise.all([startSource(), startSink()]);
  project.provide('sharedServers', {
    source: { name: source.name, host: source.host, port: source.port },
    sink: { name: sink.name, url: sink.url },
  });
  return async () => {
    await Promise.all([source.destroy(), sink.destroy()]);
  };
}
