import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { syncAccount } from '../../scripts/servers/source-handle.js';
import { runTool } from '../../scripts/servers/tools.js';
import { commandLinesOf } from '../released/surface/commands.js';
import { awsEnvironment } from '../helpers/aws-gateway.js';
import { sharedSink, sharedSource } from '../servers/index.js';
import { startGate } from '../helpers/gate.js';
import { connect } from '../broker/server/wire.js';
import { differences } from '../helpers/oracle.js';
import { scratchFolder } from '../helpers/rowtide.js';
import { checkout, Installed, nodeOf } from './installed.js';

/**
 * The package as a user gets it. The tests follow on from each other.
 * @param modules the values of TypeScript's `module` under which a CommonJS program is compiled
 * @param major of Node; default: the one at hand
 */
export function describePackage(modules: string[], major?: number) {
  const name = `installed${major ?? ''}`;
  const [source, sink] = [sharedSource(), sharedSink()];
  const env = { MYSQL_PASSWORD: syncAccount.password, ...awsEnvironment };
  const servers = `--source ${source.url(name)} --sink ${sink.url}`;
  let project: Installed;

  /** Runs a command to its end, and expects this on its terminal, with no warning of Node's. */
  async function shows(line: string, text: RegExp | string, code = 0) {
    const outcome = await project.start(line, env).exited;
    expect(outcome, line).toEqual({ code, text: expect.stringMatching(text) });
    expect(outcome.text).not.toMatch(/\(node:\d+\)|has a bug/);
    return outcome.text;
  }

  describe(`the installed package, on Node ${major ?? process.versions.node}`, () => {
    beforeAll(async () => {
      project = await Installed.create(scratchFolder(), major === undefined ? process.execPath : await nodeOf(major));
      await source.runScript(`
        CREATE DATABASE ${name}; USE ${name};
        CREATE TABLE ${name} (id INT PRIMARY KEY, body TEXT CHARACTER SET sjis);
        INSERT INTO ${name} SELECT seq, '潮' FROM seq_1_to_20;`);
    });

    test('holds the build and every page that it points to, and nothing of the tests', async () => {
      const paths = project.packed.files.map(({ path }) => path);
      expect(
        paths.filter(
          (path) =>
            !/^((commonjs|deploy|dist|docs)\/|(package|pipeline\.schema)\.json$|(README|CHANGELOG)\.md$|LICENSE$)/.test(
              path,
            ),
        ),
      ).toEqual([]);
      const code = paths
        .filter((path) => /^dist\/.*\.js$/.test(path))
        .map((path) => readFileSync(join(project.root, path), 'utf8'));
      const pages = code.join().match(/(?<=manualPage\(')[^']+|(?<=docs\/)[\w-]+(?=\.md)/g)!;
      expect(pages.filter((page) => !paths.includes(`docs/${page}.md`))).toEqual([]);

      project.write('wrong.yml', 'sorce: {}');
      const text = await shows('check wrong.yml', /Did you mean source\?/, 2);
      expect(existsSync(/\S+\.md/.exec(text)![0])).toBe(true);
      await shows('--version', project.packed.version);
    });

    test('takes a database from init to a reindex on a terminal, with a progress bar', async () => {
      const written = await shows(`init ${servers}`, /indexes:/);
      const file = `${written.replace('\nsink:', '\n  maxRowsPerSecond: 10\nsink:')}    transform: ./top.mjs\nadmin: { listen: '127.0.0.1:0' }\n`;
      project.write('shop.yml', file);
      project.write('top.mjs', "export { default } from './part.mjs';");
      project.write('part.mjs', 'export default (row) => ({ ...row, id: -row.id });');
      await shows('preview shop.yml', /"body": "潮"/);
      await shows('check shop.yml', 'Ready to run.');

      const bar = /[█░]{20} \d+% \d+ of about/;
      const running = project.start('run shop.yml', env);
      const [url] = await running.shows(/http:\/\/127.0.0.1:\d+\//);
      await running.shows(bar);
      await shows('wait shop.yml', 'Synced.');
      for (const path of ['', 'assets/main.js', 'metrics']) expect((await fetch(url + path)).status).toBe(200);
      await shows('status shop.yml', new RegExp(`following .* 20 +${name}-000001`));
      project.write('part.mjs', 'export default (row) => row;');
      await shows(`reindex shop.yml ${name}`, `is now ${name}-000002`);
      await source.runScript(`DELETE FROM ${name} WHERE id = 1; INSERT INTO ${name} VALUES (21, 'slack')`, name);
      await shows('verify shop.yml --repair', '20 rows, no differences');
      await shows('reload shop.yml', 'No index has changed.');
      await shows(`reindex shop.yml ${name} --cancel`, 'is not being reindexed');
      const stopped = await running.pressControlC();
      expect(stopped).toEqual({ code: 0, text: expect.not.stringMatching(/\(node:\d+\)/) });

      const connection = await source.connect();
      expect(await differences({ connection, database: name, table: name, sinkUrl: sink.url, index: name })).toEqual(
        [],
      );
      await connection.end();
      await shows(`reindex shop.yml ${name}`, new RegExp(`${name} ${bar.source}`));
    });

    test('runs each of its other commands on a terminal', async () => {
      await shows('old-indexes list shop.yml', `${name}-000001 +20`);
      await shows('old-indexes drop shop.yml --all', `Dropped ${name}-000001, ${name}-000002.`);
      await shows(`accept shop.yml ${name}`, 'needs no decision.');
      await shows('dead-letters list shop.yml', 'No dead letters.');
      await shows('dead-letters retry shop.yml', 'Retried 0');
      await shows('dead-letters drop shop.yml', 'Dropped 0');
      await source.runScript(`CREATE TABLE ${name}_bare (id INT PRIMARY KEY)`, name);
      await shows(`run ${servers} --tables ${name}_bare --until-synced`, /INFO: Synced/);
      project.write(
        'river.toml',
        `my_addr = "127.0.0.1:1"\nes_addr = "127.0.0.1:1"\n[[source]]\nschema = "shop"\ntables = ["t"]`,
      );
      await shows('import river.toml --offline', /table: t/);

      for (const [line, text] of [
        ['topics create t', 'is ready'],
        ['groups create g --topic t', 'g'],
        ['send t --body hello --key k', /\w+-\d+/],
        ['find --key k', 'hello'],
        ['topics list', /\bt\b/],
        ['topics describe t', 'NORMAL'],
        ['groups list', /\bg\b/],
        ['groups describe g', /backlog/i],
        ['groups reset g --to latest', 'g'],
        ['groups redeliver g', /0|no/i],
        ['groups unsubscribe g --topic t', 'has left'],
        ['groups delete g', 'Deleted'],
        ['topics delete t', 'Deleted'],
      ] as const) {
        await shows(`broker ${line} shop.yml`, text);
      }
    });

    test("serves RocketMQ's protocol until a Ctrl-C", async () => {
      await shows('broker serve --dir .rowtide/shop', 'is the state folder of a pipeline', 2);
      const running = project.start('broker serve --dir served --listen 127.0.0.1:0');
      const [address] = await running.shows(/127\.0\.0\.1:\d+(?=")/);
      await shows('broker topics create t --type FIFO --dir served', 'is ready');
      const client = connect(address, 'installed-client');
      await client.send('a1', { messageId: 'FIRST' });
      await client.ack((await client.receive()).messages[0]);
      await shows('broker trace FIRST --dir served', /g +1 .* installed-client +acknowledged/);
      expect(await running.pressControlC()).toMatchObject({ code: 0 });
    });

    test('loads what it needs for RocketMQ', async () => {
      const { address } = await startGate();
      const file = readFileSync(project.path('shop.yml'), 'utf8');
      project.write(
        'cluster.yml',
        `${file}name: shop\nbroker: { rocketmq: { endpoints: '${address}', namespace: ${name} } }\n`,
      );
      await shows('check cluster.yml', /FAILED +RocketMQ/, 1);
      await shows('status cluster.yml', 'shop, stopped');
    });

    test('loads what it needs for Amazon', async () => {
      const file = readFileSync(project.path('shop.yml'), 'utf8');
      project.write('aws.yml', `${file.replace(/^sink:\n/m, '$&  aws: { region: eu-west-1 }\n')}name: shop\n`);
      await shows('check aws.yml', /ok +sink/);
    });

    test('has by now run every command, and loaded every module that is loaded late', async () => {
      const all = (await commandLinesOf(checkout))
        .filter((line) => !line.includes(' -'))
        .map((line) => line.replace(/^rowtide ?| ARGUMENT/g, ''));
      const leaves = all.filter((words) => words !== '' && !all.some((other) => other.startsWith(`${words} `)));
      expect(leaves).toContain('broker topics list');
      expect(leaves.filter((words) => !project.commands.some((line) => line.startsWith(`${words} `)))).toEqual([]);
      expect(project.neverLoaded()).toEqual([]);
    });

    const program = `
      async function main() {
        const pipeline = await startPipeline('shop.yml');
        const { deadLetters } = await pipeline.wait();
        const isBroker = pipeline.broker instanceof Broker;
        await pipeline.stop();
        console.log(deadLetters, isBroker);
      }
      void main();`;
    const imports = "import { startPipeline } from 'rowtide'; import { Broker } from 'rowtide/broker';";
    const outputOf = (file: string) =>
      runTool(project.node, [file], { cwd: project.scratch.dir, env: { ...process.env, ...env } });

    test.each([
      ['program.mjs', imports],
      ['program.cjs', "const { startPipeline } = require('rowtide'); const { Broker } = require('rowtide/broker');"],
    ])('serves %s from both entry points', async (file, head) => {
      project.write(file, head + program);
      expect(await outputOf(file)).toBe('0 true\n');
    });

    // The compiler's answer does not depend on the Node that runs the result.
    test.each(modules)('serves a CommonJS program in TypeScript, with types, under module: %s', async (module) => {
      project.write(
        'typed.ts',
        `${imports}${program}\n// @ts-expect-error\nconst wrong = () => [startPipeline(1)];\n// @ts-expect-error\nconst other = () => Broker.open(1);`,
      );
      const flags = ['--strict', '--esModuleInterop', '--target', 'es2022', '--module', module];
      await runTool(join(checkout, 'node_modules/.bin/tsc'), [...flags, 'typed.ts'], { cwd: project.scratch.dir });
      expect(readFileSync(project.path('typed.js'), 'utf8')).toContain('require("rowtide")');
      expect(await outputOf('typed.js')).toBe('0 true\n');
    });
  });
}
