import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { runTool } from '../../scripts/servers/tools.js';
import { sharedSink, sharedSource } from '../servers/index.js';
import { createDatabase } from '../support/database.js';
import { differences } from '../support/oracle.js';
import { scratchFolder, writePipeline } from '../support/rowtide.js';
import { Terminal } from '../support/terminal.js';

const checkout = fileURLToPath(new URL('../..', import.meta.url));

let project: string;
let packed: { filename: string; version: string; files: { path: string }[] };

beforeAll(async () => {
  project = scratchFolder().dir;
  // `npm test` has built dist/ already.
  const listing = await runTool('npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', project], {
    cwd: checkout,
  });
  [packed] = JSON.parse(listing);
  await writeFile(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  await runTool('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', `./${packed.filename}`], {
    cwd: project,
  });
});

const installedCommand = () => join(project, 'node_modules/.bin/rowtide');

test('the package holds the build with its types, and nothing of the tests', async () => {
  const paths = packed.files.map(({ path }) => path);
  const { exports } = JSON.parse(await readFile(join(project, 'node_modules/rowtide/package.json'), 'utf8'));

  for (const entry of ['.', './broker']) expect(paths).toContain(join(exports[entry].types.default));
  expect(
    paths.filter(
      (path) =>
        !/^((commonjs|deploy|dist|docs)\/|package\.json$|pipeline\.schema\.json$|README\.md$|LICENSE$)/.test(path),
    ),
  ).toEqual([]);
});

test('the installed command tells its version', async () => {
  expect(await runTool(installedCommand(), ['--version'])).toBe(`${packed.version}\n`);
});

test('the installed command checks a pipeline, loads a table and follows its changes', async () => {
  const [source, sink] = [sharedSource(), sharedSink()];
  const database = 'installed';
  const index = 'installed';
  const connection = await createDatabase(source, database);
  await connection.query(`
    CREATE TABLE notes (id INT PRIMARY KEY, body TEXT);
    INSERT INTO notes VALUES (1, 'ebb'), (2, 'flood')`);
  const pipeline = writePipeline(
    { source: { url: source.url(database) }, sink: { url: sink.url }, indexes: { [index]: { table: 'notes' } } },
    { command: [installedCommand()] },
  );
  const compare = () => differences({ connection, database, table: 'notes', sinkUrl: sink.url, index });

  expect(await pipeline.check()).toMatchObject({ code: 0 });
  await pipeline.sync();
  expect(await compare()).toEqual([]);

  await connection.query("DELETE FROM notes WHERE id = 1; INSERT INTO notes VALUES (3, 'slack')");
  await pipeline.sync();
  expect(await compare()).toEqual([]);
});

test('on a terminal, the installed command shows a progress bar while it loads and reindexes', async () => {
  const source = sharedSource();
  const connection = await createDatabase(source, 'bar');
  await connection.query('CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t SELECT seq FROM seq_1_to_20');
  const { file } = writePipeline({
    source: { url: source.url('bar'), maxRowsPerSecond: 10 },
    sink: { url: sharedSink().url },
    indexes: { bar: { table: 't' } },
  });
  for (const args of [
    ['run', file, '--until-synced'],
    ['reindex', file, 'bar'],
  ]) {
    const outcome = await new Terminal(scratchFolder(), [installedCommand(), ...args]).exited;
    expect(outcome).toEqual({ code: 0, text: expect.stringMatching(/[█░]{20} \d+% \d+ of about/) });
  }
});

test.each([
  ['rowtide', 'startPipeline'],
  ['rowtide/broker', 'Broker'],
])('%s can be imported, and exports %s', async (entry, name) => {
  const script = `import { ${name} } from '${entry}'; console.log(typeof ${name});`;
  expect(await runTool(process.execPath, ['--input-type=module', '--eval', script], { cwd: project })).toBe(
    'function\n',
  );
});
