// With no word on TLS in the file, a source that is not on loopback is read over TLS if it offers that.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { scratchFolder } from '../helpers/rowtide.js';
import { command } from '../helpers/workshop-steps.js';
import { sharedSink, sharedSource, startSource, type SourceHandle, type SourceName } from '../servers/index.js';

/** The system takes 127.1 for 127.0.0.1, and Rowtide takes it for a name that could lead anywhere. */
const remote = (url: string) => url.replace('127.0.0.1', '127.1');

async function open(source: SourceHandle, section: object = {}) {
  const shop = await Workshop.open(
    source,
    "CREATE TABLE t (id INT PRIMARY KEY, v TEXT); INSERT INTO t VALUES (1, 'a')",
  );
  shop.sections.source = { url: remote(source.url(shop.database)), ...section };
  return shop;
}

async function expectToFollow(shop: Workshop, connection: RegExp) {
  await shop.run({ t: { table: 't' } });
  await shop.change("UPDATE t SET v = 'b'");
  expect(await shop.documents('t')).toEqual({ 1: { id: 1, v: 'b' } });
  expect((await command(shop, 'check')).stdout).toMatch(connection);
}

async function start(name: SourceName, options: Parameters<typeof startSource>[1] = { tls: true }) {
  const source = await startSource(name, options);
  onTestFinished(() => source.destroy());
  return source;
}

const init = (shop: Workshop, ...flags: string[]) =>
  shop.follower.files.start(
    'init',
    '--source',
    remote(shop.source.url(shop.database)),
    '--sink',
    sharedSink().url,
    ...flags,
  ).exited;

describe('a remote source', () => {
  test.each(['mysql-8.4', 'mariadb-11.4'] as const)(
    'is read over TLS, on %s, unless that is turned off',
    async (name) => {
      const source = await start(name);
      await expectToFollow(await open(source, { tls: false }), /ok +connection: not encrypted/);

      await source.runScript("ALTER USER rowtide@'%' REQUIRE SSL");
      const shop = await open(source);
      await expectToFollow(shop, /ok +connection: encrypted with TLSv1.3, and the certificate is not verified/);
      expect(await init(shop)).toMatchObject({ code: 0 });
      expect(await init(shop, '--no-source-tls')).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('Access denied'),
      });
    },
  );

  test('is read over a version of TLS that Node refuses by default', async () => {
    // The yaSSL of older builds reads only a key in the traditional form.
    const { dir } = scratchFolder();
    const openssl = (line: string) => execFileSync('openssl', line.split(' '), { cwd: dir, stdio: 'ignore' });
    openssl('genrsa -traditional -out key.pem 2048');
    openssl('req -x509 -key key.pem -subj /CN=old -out cert.pem');
    const files = { 'ssl-key': join(dir, 'key.pem'), 'ssl-cert': join(dir, 'cert.pem') };
    const source = await start('mysql-5.7', { settings: { ...files, 'tls-version': 'TLSv1.1' } });
    await expectToFollow(await open(source), /connection: encrypted with TLSv1.1/);
  });

  test('is read without TLS where it offers none, which check warns of', async () => {
    const shop = await open(sharedSource());
    await expectToFollow(shop, /warning +connection: not encrypted, because the server offers no TLS/);
    expect((await init(shop, '--no-source-tls')).stdout).toContain('tls: false');
  });
});
