import { afterAll, beforeAll, describe } from 'vitest';
import { runScenarios } from '../scenarios/runner/run-scenarios.js';
import {
  sharedSink,
  startSink,
  startSource,
  type Sink,
  type SinkName,
  type Source,
  type SourceName,
  type SourceOptions,
} from '../servers/index.js';

// Each source and each sink at least once. MariaDB 11.4, with no row metadata, and Elasticsearch 8 are in test/e2e.
const pairs: [string, SourceName, SourceOptions, SinkName][] = [
  ['no GTIDs, no row metadata', 'mysql-5.7', {}, 'elasticsearch-7'],
  ['GTIDs, MINIMAL row metadata', 'mysql-8.0', { gtids: true }, 'opensearch-2'],
  ['GTIDs, FULL row metadata', 'mysql-9.7', { settings: { 'binlog-row-metadata': 'FULL' } }, 'elasticsearch-9'],
  ['FULL row metadata', 'mariadb-10.11', { settings: { 'binlog-row-metadata': 'FULL' } }, 'elasticsearch-8'],
];

for (const [variant, sourceName, options, sinkName] of pairs) {
  describe(`${sourceName} (${variant}) into ${sinkName}`, () => {
    let source: Source;
    let sink: Sink;
    beforeAll(
      async () => void ([source, sink] = await Promise.all([startSource(sourceName, options), startSink(sinkName)])),
    );
    afterAll(() => Promise.all([source?.destroy(), sink?.destroy()]));
    runScenarios(sourceName, () => ({ source, sink }));
  });
}

// Only this build of MySQL has the plugin that holds a commit back, and without GTIDs nothing tells that it does.
describe('mysql-9.7 (no GTIDs)', () => {
  let source: Source;
  beforeAll(async () => void (source = await startSource('mysql-9.7', { gtids: false })));
  afterAll(() => source?.destroy());
  runScenarios('mysql-9.7', () => ({ source, sink: sharedSink() }), /logged-before-visible|savepoints|vector/);
});
