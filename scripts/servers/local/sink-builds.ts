import { cp, mkdir, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { RowtideError } from '../../../src/support/errors.js';
import { cached } from '../cache.js';
import { asArguments, runTool } from '../tools.js';
import type { Settings, SinkName } from '../types.js';
import { installCondaPackage } from './conda.js';
import { compileJava, findJava, type JavaVersions } from './java.js';
import { fetchArtifact, fetchJars, unpackArtifact } from './maven.js';
import type { Command } from './server-process.js';

type Product = 'elasticsearch' | 'opensearch';

/** A search server's files in the cache. */
export interface SinkBuild {
  files: string;
  /** Readies a copy of the files, and returns the command that runs it. */
  prepare(home: string, settings: Settings, jvmOptions: string[]): Promise<Command>;
}

export const sinkBuilds: Record<SinkName, () => Promise<SinkBuild>> = {
  'elasticsearch-7': () => fromZip('elasticsearch', '7.17.29', { min: 11, max: 21 }),
  'elasticsearch-8': () => fromZip('elasticsearch', '8.19.21', { min: 17 }),
  'elasticsearch-9': () => fromJars('9.5.3'),
  'opensearch-2': () => fromZip('opensearch', '2.19.6', { min: 11, max: 21 }),
  'opensearch-3': () => openSearchFromConda('3.5.0'),
};

async function fromZip(product: Product, version: string, javas: JavaVersions): Promise<SinkBuild> {
  const name = `${product}-${version}`;
  const java = await findJava(name, javas);
  const files = await cached(name, async (dir) => {
    await unpackArtifact(`org.${product}.distribution.integ-test-zip:${product}:${version}:zip`, name, dir);
    await runTool('chmod', ['-R', '+x', 'bin'], { cwd: dir });
  });
  return {
    files,
    async prepare(home, settings, jvmOptions) {
      await writeFile(join(home, 'config/jvm.options'), jvmOptions.join('\n'));
      if (settings['xpack.security.enabled'] === 'true') {
        await cp(await securityIndexPlugin(java, files, version), join(home, 'plugins/analysis'), { recursive: true });
      }
      if (settings['plugins.security.ssl.http.enabled'] === 'true')
        await cp(await openSearchAdditions(version), home, { recursive: true });
      return launcherOf(product, home, java, settings);
    },
  };
}

/** The whole distribution, with all its modules and none of its plugins. */
async function openSearchFromConda(version: string): Promise<SinkBuild> {
  const name = `opensearch-${version}`;
  const java = await findJava(name, { min: 21 });
  const root = await cached(name, (dir) =>
    installCondaPackage(`opensearch=${version}`, join(dir, 'env'), { isAlone: true }),
  );
  return {
    files: join(root, 'env/libexec/opensearch'),
    async prepare(home, settings, jvmOptions) {
      if (settings['plugins.security.ssl.http.enabled'] === 'true') {
        throw new RowtideError(
          `This build of ${name} has no security plugin.`,
          'Use opensearch-2, or start a Docker engine.',
        );
      }
      await mkdir(join(home, 'plugins'));
      await writeFile(
        join(home, 'config/jvm.options'),
        [...jvmOptions, '-javaagent:agent/opensearch-agent.jar'].join('\n'),
      );
      return launcherOf('opensearch', home, java, settings);
    },
  };
}

function launcherOf(product: Product, home: string, java: string, settings: Settings): Command {
  const prefix = product === 'elasticsearch' ? 'ES' : 'OPENSEARCH';
  return {
    program: join(home, 'bin', product),
    args: asArguments('-E', settings),
    env: {
      PATH: process.env.PATH,
      [`${prefix}_JAVA_HOME`]: java,
      [`${prefix}_TMPDIR`]: join(home, 'tmp'),
      CLI_JAVA_OPTS: '-XX:TieredStopAtLevel=1',
    },
  };
}

async function fromJars(version: string): Promise<SinkBuild> {
  const name = `elasticsearch-${version}`;
  const java = await findJava(name, { min: 21 });
  const files = await cached(name, async (dir) => {
    const jars = [`org.elasticsearch:elasticsearch:${version}`, `org.elasticsearch.plugin:transport-netty4:${version}`];
    await fetchJars(jars, dir);
    await makeTransportModule(dir, version);
    for (const folder of ['config', 'plugins']) await mkdir(join(dir, folder));
    await compileJava(java, 'ElasticsearchNode', join(dir, 'lib'), join(dir, 'launcher'));
  });
  return {
    files,
    prepare(home, { 'xpack.security.enabled': secure, ...settings }, jvmOptions) {
      if (secure === 'true') {
        throw new RowtideError(
          `The jars of ${name} have no security module.`,
          'Use elasticsearch-8, or start a Docker engine.',
        );
      }
      const launcher = ['--enable-native-access=ALL-UNNAMED', '-cp', 'launcher:lib/*', 'ElasticsearchNode'];
      return Promise.resolve({
        program: join(java, 'bin/java'),
        args: [...jvmOptions, ...launcher, ...asArguments('-E', { 'path.home': home, ...settings })],
      });
    },
  };
}

async function makeTransportModule(home: string, version: string): Promise<void> {
  const module = join(home, 'modules/transport-netty4');
  await mkdir(module, { recursive: true });
  for (const jar of await readdir(join(home, 'lib'))) {
    if (/netty|ssl-config/.test(jar)) await rename(join(home, 'lib', jar), join(module, jar));
  }
  await describePlugin(module, 'transport-netty4', 'org.elasticsearch.transport.netty4.Netty4Plugin', version);
}

function securityIndexPlugin(java: string, home: string, version: string): Promise<string> {
  const className = 'SecurityIndexAnalysis';
  return cached(`elasticsearch-${version}-analysis`, async (dir) => {
    await compileJava(java, className, join(home, 'lib'), join(dir, 'classes'));
    await runTool(join(java, 'bin/jar'), ['--create', '--file=analysis.jar', '-C', 'classes', '.'], { cwd: dir });
    await describePlugin(dir, 'analysis', className, version);
  });
}

/** The security plugin and the ingest processors, laid out as in the server's home. */
function openSearchAdditions(version: string): Promise<string> {
  return cached(`opensearch-${version}-security`, async (dir) => {
    const [plugin, module] = [join(dir, 'plugins/opensearch-security'), join(dir, 'modules/ingest-common')];
    for (const folder of [plugin, module, join(dir, 'config')]) await mkdir(folder, { recursive: true });
    await unpackArtifact('org.opensearch.plugin:opensearch-security:2.19.1.0:zip', '', plugin);
    await rename(join(plugin, 'config'), join(dir, 'config/opensearch-security'));
    const descriptor = join(plugin, 'plugin-descriptor.properties');
    await writeFile(
      descriptor,
      (await readFile(descriptor, 'utf8')).replace(/^(opensearch\.version=).*/m, `$1${version}`),
    );

    const own = [
      'org.opensearch.plugin:ingest-common',
      'org.opensearch:opensearch-grok',
      'org.opensearch:opensearch-dissect',
    ];
    for (const jar of [
      ...own.map((each) => `${each}:${version}`),
      'org.jruby.joni:joni:2.2.1',
      'org.jruby.jcodings:jcodings:1.0.58',
    ])
      await fetchArtifact(jar, module);
    await describePlugin(
      module,
      'ingest-common',
      'org.opensearch.ingest.common.IngestCommonPlugin',
      version,
      'opensearch',
    );
  });
}

function describePlugin(
  dir: string,
  name: string,
  classname: string,
  version: string,
  product = 'elasticsearch',
): Promise<void> {
  const properties = {
    name,
    description: name,
    classname,
    version,
    [`${product}.version`]: version,
    'java.version': 11,
  };
  const lines = Object.entries(properties).map(([key, value]) => `${key}=${value}\n`);
  return writeFile(join(dir, 'plugin-descriptor.properties'), lines.join(''));
}
