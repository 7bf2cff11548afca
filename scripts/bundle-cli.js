// Bundles the command with the packages that every start loads: as some 900 files, they take three times as long.
// The library entry points are left as tsc made them.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const outdir = 'dist/cli';
/** Those with native code, and those that are loaded only on demand or that load their tables so. */
const external = [
  ...[
    'lmdb',
    'fs-native-extensions',
    'pino-pretty',
    'iconv-lite',
    'hono',
    '@hono/node-server',
    'prom-client',
    'smol-toml',
  ],
  ...['@grpc/grpc-js', 'google-protobuf', 'rocketmq-client-nodejs'],
];
/** Parts of packages that Rowtide never reaches, and who loads them. Every start would compile their two megabytes. */
const unused = [
  [/@elastic.elasticsearch.lib.client\.js$/, /^\.\/(api|helpers)$/],
  [/@elastic.transport.lib.Transport\.js$/, /^@opentelemetry\/core$/],
  [/undici.index\.js$/, /^\.\/lib\/(web|mock)\//],
  [/mysql2.lib.constants.ssl_profiles\.js$/, /^aws-ssl-profiles$/],
];
/** The search client extends one of them and constructs another, and undici constructs its cache. */
const placeholder = 'module.exports = class { static CacheStorage = class {} };';

rmSync(outdir, { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: ['src/cli/main.ts'],
  outdir,
  bundle: true,
  splitting: true,
  platform: 'node',
  target: 'node20',
  format: 'esm',
  minifyWhitespace: true,
  lineLimit: 200,
  metafile: true,
  external,
  banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
  plugins: [
    {
      name: 'unused',
      setup(plugin) {
        for (const [loader, filter] of unused) {
          plugin.onResolve({ filter }, ({ path, importer }) =>
            loader.test(importer) ? { path, namespace: 'unused' } : null,
          );
        }
        plugin.onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: placeholder }));
      },
    },
  ],
});

const packages = Object.keys(metafile.inputs).flatMap(
  (file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [],
);
const notices = [...new Set(packages)].sort().map((dir) => {
  const { name, version, license } = JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));
  const files = readdirSync(dir).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  return [`${name} ${version} (${license})`, ...files.map((file) => readFileSync(join(dir, file), 'utf8'))].join(
    '\n\n',
  );
});
writeFileSync(join(outdir, 'LICENSES.txt'), notices.join('\n\n'));
