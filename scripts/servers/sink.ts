import { readFile } from 'node:fs/promises';
import { get as httpGet } from 'node:http';
import { get as httpsGet } from 'node:https';
import { launch } from './launch.js';
import { sinkSecurity } from './sink-security.js';
import { isOpenSearch, loopback, type Sink, type SinkHandle, type SinkName, type SinkOptions } from './types.js';

const defaultHeapMb = 768;
const probeTimeoutMs = 5000;

/** Starts an empty search server of one node. */
export async function startSink(name: SinkName = 'elasticsearch-8', options: SinkOptions = {}): Promise<Sink> {
  const { secure = false, heapMb = defaultHeapMb, isForSpeed = false } = options;
  const security = secure ? await sinkSecurity(name) : undefined;
  const settings = {
    'discovery.type': 'single-node',
    // A nearly full disk would otherwise turn every index read-only.
    'cluster.routing.allocation.disk.threshold_enabled': 'false',
    // With a small heap and the serial collector, garbage alone would trip this breaker.
    'indices.breaker.total.use_real_memory': 'false',
    // Version 9 counts a document five times over, and a tenth of a small heap would never admit one of 17 MB.
    ...(name === 'elasticsearch-9' && { 'indexing_pressure.memory.limit': '20%' }),
    ...(!isOpenSearch(name) && { 'xpack.security.enabled': 'false' }),
    ...security?.settings,
    ...options.settings,
  };
  const handleAt = (port: number): SinkHandle =>
    security === undefined
      ? { name, url: `http://${loopback}:${port}` }
      : { name, url: `https://${loopback}:${port}`, ...security.access };

  const server = await launch({
    name,
    create: (provider, port) =>
      provider.createSink({ name, port, settings, heapMb, isForSpeed, configFiles: security?.configFiles ?? {} }),
    probe: (port) => probe(handleAt(port)),
  });
  return {
    ...handleAt(server.port),
    stop: () => server.stop(),
    kill: () => server.kill(),
    start: () => server.start(),
    destroy: () => server.destroy(),
  };
}

async function probe({ url, caFile, username, password }: SinkHandle): Promise<void> {
  const [get, options] =
    caFile === undefined ? [httpGet, {}] : [httpsGet, { ca: await readFile(caFile), auth: `${username}:${password}` }];
  const status = await new Promise<number | undefined>((resolve, reject) => {
    get(
      `${url}/_cluster/health?wait_for_status=yellow&wait_for_no_initializing_shards=true&timeout=1s`,
      { ...options, agent: false, signal: AbortSignal.timeout(probeTimeoutMs) },
      (response) => resolve(response.resume().statusCode),
    ).on('error', reject);
  });
  if (status !== 200) throw new Error(`The health check answered ${status}.`);
}
