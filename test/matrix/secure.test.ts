import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { request } from 'node:https';
import type { AddressInfo } from 'node:net';
import { rootCertificates } from 'node:tls';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { reservePort } from '../../scripts/servers/ports.js';
import { sharedSource, startSink, startSource, type Sink, type Source } from '../servers/index.js';
import { differences } from '../helpers/oracle.js';
import { cleanOutput, expectRefusal } from '../helpers/refusals.js';
import { writePipeline, type TestPipeline } from '../helpers/rowtide.js';
import { ask } from '../helpers/search.js';

const otherCa = rootCertificates[0];
const tables = `
  CREATE DATABASE secure; CREATE TABLE secure.item (id INT AUTO_INCREMENT PRIMARY KEY, title TEXT);
  INSERT INTO secure.item (title) VALUES ('one'), ('two');`;

let source: Source;
let sink: Sink;

beforeAll(async () => {
  [source, sink] = await Promise.all([
    startSource('mysql-9.7', { tls: true }),
    startSink('elasticsearch-8', { secure: true }),
  ]);
  await source.runScript(tables);
});
afterAll(() => Promise.all([source?.destroy(), sink?.destroy()]));

const withAccount = (url: string, account = `${sink.username}:${sink.password}`) => url.replace('//', `//${account}@`);

function pipelineOf(index: string, changes: { source?: object; sink?: object } = {}) {
  return writePipeline({
    source: { url: source.url('secure'), tls: { ca: source.caFile }, ...changes.source },
    sink: { url: withAccount(sink.url), tls: { ca: sink.caFile }, ...changes.sink },
    admin: { listen: 'off' },
    indexes: { [index]: { table: 'item' } },
  });
}

async function expectEqual(index: string) {
  const connection = await source.connect();
  const found = await differences({ ...sink, sinkUrl: sink.url, connection, database: 'secure', table: 'item', index });
  await connection.end();
  expect(found).toEqual([]);
}

const change = () =>
  source.runScript("INSERT INTO item (title) VALUES ('new'); DELETE FROM item ORDER BY id LIMIT 1", 'secure');

/** It passes check, loads, and follows the binlog. */
async function expectToSync(pipeline: TestPipeline, index: string) {
  const run = pipeline.run();
  await run.waitForLog('Loading');
  await pipeline.start('wait', pipeline.file).succeeded();
  await change();
  const [check] = await Promise.all([pipeline.check(), pipeline.start('wait', pipeline.file).succeeded()]);
  expect(cleanOutput(check)).toContain('Ready to run.');
  await expectEqual(index);
  expect(cleanOutput(await run.stop())).not.toContain('Waiting for');
}

describe('the source', () => {
  /** A new account is not in the server's cache, so its first login takes the whole exchange of caching_sha2_password. */
  async function newAccount(user: string, requirement: string) {
    await source.runScript(`
      CREATE USER ${user} IDENTIFIED WITH caching_sha2_password BY 'p@#%/-Pa55word' REQUIRE ${requirement};
      GRANT SELECT, REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${user};`);
    return `mysql://${user}:p@#%/-Pa55word@${source.host}:${source.port}/secure`;
  }

  it('is read over TLS with a CA, by an account that may use nothing else', async () => {
    const url = await newAccount('with_tls', 'SSL');
    await expectToSync(pipelineOf('with_tls', { source: { url } }), 'with_tls');
    await expectRefusal(pipelineOf('with_tls', { source: { url, tls: false } }), 'Access denied', 'set source.tls');
  });

  it('takes caching_sha2_password without TLS', async () => {
    const url = await newAccount('without_tls', 'NONE');
    await expectToSync(pipelineOf('without_tls', { source: { url, tls: false } }), 'without_tls');
  });

  it('is refused under another CA', () =>
    expectRefusal(
      pipelineOf('none', { source: { tls: { ca: otherCa } } }),
      /TLS to the source .* certificate/,
      'Set source.tls.ca',
    ));

  it('is refused where it has no TLS to offer', () =>
    expectRefusal(
      pipelineOf('none', { source: { url: sharedSource().url('mysql') } }),
      'offers no TLS',
      'remove source.tls',
    ));
});

describe('the sink', () => {
  async function apiKeyWith(privileges: string[], names: string) {
    const body = { name: 'test', role_descriptors: { only: { indices: [{ names, privileges }] } } };
    return (await ask<{ encoded: string }>(sink, 'POST', '/_security/api_key', body)).encoded;
  }

  it('is refused under another CA', () =>
    expectRefusal(
      pipelineOf('none', { sink: { tls: { ca: otherCa } } }),
      /The sink at .* certificate/,
      'Set sink.tls.ca',
    ));

  it('refuses a wrong password, and a wrong API key', async () => {
    const apiKey = Buffer.from('id:wrong').toString('base64');
    for (const wrong of [{ url: withAccount(sink.url, 'rowtide:wrong-Pa55word') }, { url: sink.url, apiKey }]) {
      await expectRefusal(
        pipelineOf('none', { sink: wrong }),
        'unable to authenticate',
        'password in sink.url, or sink.apiKey',
      );
    }
  });

  it('is suspected of TLS where it hangs up on http://', async () => {
    const url = sink.url.replace('https', 'http');
    expect(cleanOutput(await pipelineOf('none', { sink: { url, tls: false } }).check())).toContain(
      'begin sink.url with https://',
    );
  });

  it('names the privileges that an API key lacks', async () => {
    const apiKey = await apiKeyWith(['read'], 'few*');
    await expectRefusal(
      pipelineOf('few', { sink: { url: sink.url, apiKey } }),
      /lacks manage and write|unauthorized/,
      'manage, read and write',
    );
  });

  it('needs no more than those privileges, to sync, resync, verify and reindex', async () => {
    const apiKey = await apiKeyWith(['manage', 'read', 'write'], 'least*');
    const pipeline = pipelineOf('least', { sink: { url: sink.url, apiKey } });
    await expectToSync(pipeline, 'least');
    await source.runScript("TRUNCATE item; INSERT INTO item VALUES (100, 'anew')", 'secure');
    for (const args of [['run', '--until-synced'], ['verify'], ['reindex', 'least', '--drop-old']]) {
      const [command = '', ...rest] = args;
      const outcome = await pipeline.start(command, pipeline.file, ...rest).succeeded();
      expect(outcome.stdout + outcome.stderr).not.toContain(apiKey);
      await expectEqual('least');
    }
  });

  it('is reached through its other nodes where one is dead', async () => {
    const dead = await reservePort();
    onTestFinished(dead.release);
    await expectToSync(
      pipelineOf('nodes', { sink: { url: [withAccount(`https://127.0.0.1:${dead.port}`), sink.url] } }),
      'nodes',
    );
  });

  it('can be behind a path prefix', async () => {
    const strays: string[] = [];
    const ca = readFileSync(sink.caFile!);
    const proxy = createServer((asked, answer) => {
      const { method, headers, url = '' } = asked;
      if (!url.startsWith('/search/eu/')) strays.push(url);
      const onward = request(sink.url + url.replace('/search/eu', ''), { method, headers, ca }, (reply) =>
        reply.pipe(answer.writeHead(reply.statusCode!, reply.headers)),
      );
      asked.pipe(onward).on('error', () => answer.destroy());
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => proxy.close().closeAllConnections());

    const url = withAccount(`http://127.0.0.1:${(proxy.address() as AddressInfo).port}/search/eu/`);
    await expectToSync(pipelineOf('prefixed', { sink: { url, tls: false } }), 'prefixed');
    expect(strays).toEqual([]);
  });
});

it('runs without a file, and writes one, with a CA for each side', async () => {
  const pipeline = writePipeline('', {
    env: { MYSQL_PASSWORD: new URL(source.url('')).password, ELASTIC_PASSWORD: sink.password },
  });
  const flags = ['--source', source.url('secure'), '--sink', withAccount(sink.url, sink.username)];
  flags.push('--source-ca', source.caFile!, '--sink-ca', sink.caFile!);
  pipeline.rewrite(cleanOutput(await pipeline.start('init', ...flags).succeeded()));
  expect(cleanOutput(await pipeline.check())).toContain('Ready to run.');
  cleanOutput(await pipeline.start('run', ...flags, '--until-synced').succeeded());
  await expectEqual('item');
});
