import { readFile } from 'node:fs/promises';
import { GenericContainer, getContainerRuntimeClient, Wait, type ContainerRuntimeClient } from 'testcontainers';
import { asArguments } from './tools.js';
import { isOpenSearch, loopback } from './types.js';
import type { Instance, Provider, SinkName, SinkPlan, SourceName, SourcePlan } from './types.js';

const images: Record<SourceName | SinkName, string> = {
  'mariadb-11.4': 'mariadb:11.4',
  'mariadb-10.11': 'mariadb:10.11',
  'mysql-5.7': 'mysql:5.7',
  'mysql-8.0': 'mysql:8.0',
  'mysql-8.4': 'mysql:8.4',
  'mysql-9.7': 'mysql:9.7',
  'elasticsearch-7': 'elasticsearch:7.17.28',
  'elasticsearch-8': 'elasticsearch:8.19.21',
  'elasticsearch-9': 'elasticsearch:9.5.3',
  'opensearch-2': 'opensearchproject/opensearch:2.19.6',
  'opensearch-3': 'opensearchproject/opensearch:3.5.0',
};

const shutdownTimeoutSeconds = 60;
const shownOutputLines = 40;

/** Runs servers in containers. It rejects if no engine answers. The reaper of testcontainers cleans up after a kill. */
export async function containerProvider(): Promise<Provider> {
  const client = await getContainerRuntimeClient();
  return {
    createSource: async (plan) => run(client, await sourceContainer(plan)),
    createSink: (plan) => run(client, sinkContainer(plan)),
  };
}

class ServerContainer extends GenericContainer {
  constructor(
    image: string,
    readonly innerPort: number,
    hostPort: number,
  ) {
    super(image);
    // The caller probes the server itself, in the same way for both providers.
    this.withWaitStrategy(Wait.forAll([]));
    // A fixed port survives a restart. Left alone, testcontainers would publish it on every interface.
    this.withExposedPorts({ container: innerPort, host: hostPort });
    this.hostConfig.PortBindings = { [`${innerPort}/tcp`]: [{ HostIp: loopback, HostPort: String(hostPort) }] };
  }

  withFiles(folder: string, files: Record<string, string>): this {
    return this.withCopyContentToContainer(
      Object.entries(files).map(([name, content]) => ({ content, target: `${folder}/${name}`, mode: 0o644 })),
    );
  }
}

async function sourceContainer({ name, port, settings, certificates }: SourcePlan): Promise<ServerContainer> {
  const container = new ServerContainer(images[name], 3306, port);
  const flags = { ...settings };
  for (const [kind, path] of Object.entries<string>({ ...certificates })) {
    container.withFiles('/etc/tls', { [`${kind}.pem`]: await readFile(path, 'utf8') });
    flags[`ssl-${kind}`] ??= `/etc/tls/${kind}.pem`;
  }
  // MariaDB's image reads these names too. The time zone tables would fill the binlog before any test began.
  const environment = { MYSQL_ALLOW_EMPTY_PASSWORD: 'yes', MYSQL_INITDB_SKIP_TZINFO: 'yes' };
  return container.withEnvironment(environment).withCommand(asArguments('--', flags));
}

function sinkContainer({ name, port, settings, heapMb, configFiles }: SinkPlan): ServerContainer {
  const container = new ServerContainer(images[name], 9200, port).withEnvironment(settings);
  const heap = `-Xms${heapMb}m -Xmx${heapMb}m`;
  if (isOpenSearch(name)) {
    const isOpen = String(Object.keys(configFiles).length === 0);
    return container
      .withEnvironment({
        OPENSEARCH_JAVA_OPTS: heap,
        DISABLE_SECURITY_PLUGIN: isOpen,
        DISABLE_INSTALL_DEMO_CONFIG: 'true',
      })
      .withFiles('/usr/share/opensearch/config', configFiles);
  }
  return container.withEnvironment({ ES_JAVA_OPTS: heap }).withFiles('/usr/share/elasticsearch/config', configFiles);
}

async function run(client: ContainerRuntimeClient, definition: ServerContainer): Promise<Instance> {
  const started = await definition.start();
  // testcontainers cannot start a container that it has stopped, so that goes to the engine directly.
  const container = client.container.getById(started.getId());
  const isRunning = async (): Promise<boolean> => (await container.inspect()).State.Running;
  return {
    isRunning,
    async start() {
      await container.start();
    },
    async stop() {
      if (await isRunning()) await container.stop({ t: shutdownTimeoutSeconds });
    },
    async kill() {
      await container.kill();
      await container.wait();
    },
    async destroy() {
      await container.remove({ force: true, v: true });
    },
    async recentOutput() {
      return String(await container.logs({ stdout: true, stderr: true, tail: shownOutputLines }));
    },
    async peerAddress() {
      const [network] = Object.values((await container.inspect()).NetworkSettings.Networks);
      if (network === undefined) throw new Error('The container is on no network.');
      return { host: network.IPAddress, port: definition.innerPort };
    },
  };
}
