import { readFile } from 'node:fs/promises';
import { get as httpGet } from 'node:http';
import { get as httpsGet } from 'node:https';
import { RowtideError } from '../../src/support/errors.js';
import { loopbackCertificates } from './certificates.js';
import { launch } from './launch.js';
import { loopback, type Settings, type Sink, type SinkHandle, type SinkName, type SinkOptions } from './types.js';

const defaultHeapMb = 768;
const probeTimeoutMs = 5000;
const superuser = { username: 'elastic', password: 'search-Pa55word' };

const secureSettings: Settings = {
  'xpack.security.enabled': 'true',
  'xpack.security.authc.api_key.enabled': 'true',
  'xpack.security.http.ssl.enabled': 'true',
  'xpack.security.http.ssl.certificate': 'cert.pem',
  'xpack.security.http.ssl.key': 'key.pem',
  'xpack.security.http.ssl.certificate_authorities': 'ca.pem',
};

/** Starts an empty search server of one node. */
export async function startSink(name: SinkName = 'elasticsearch-8', options: SinkOptions = {}): Promise<Sink> {
  const { secure = false, heapMb = defaultHeapMb } = options;
  if (secure && name === 'opensearch-2') {
    throw new RowtideError('opensearch-2 runs without its security plugin.', 'Use elasticsearch-8 for a secure sink.');
  }
  const security = secure ? { certificates: await loopbackCertificates(), password: superuser.password } : undefined;
  const settings = {
    'discovery.type': 'single-node',
    // A nearly full disk would otherwise turn every index read-only.
    'cluster.routing.allocation.disk.threshold_enabled': 'false',
    ...(name !== 'opensearch-2' && { 'xpack.security.enabled': 'false' }),
    ...(secure && secureSettings),
    ...options.settings,
  };
  const handleAt = (port: number): SinkHandle =>
    security === undefined
      ? { name, url: `http://${loopback}:${port}` }
      : { name, url: `https://${loopback}:${port}`, caFile: security.certificates.ca, ...superuser };

  const server = await launch({
    name,
    create: (provider, port) => provider.createSink({ name, port, settings, heapMb, security }),
    probe: (port) => probe(handleAt(port)),
  });
  return {
    ...handleAt(server.port),
    stop: () => server.stop(),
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
