import { afterAll, beforeAll, describe } from 'vitest';
import {
  startSink,
  startSource,
  type Sink,
  type SinkName,
  type Source,
  type SourceName,
  type SourceOptions,
} from '../../servers/index.js';
import { runScenarios } from './run-scenarios.js';
import type { Scenario } from './scenario.js';

// Each source and each sink at least once. MariaDB 11.4, with no row metadata, and Elasticsearch 8 are in test/e2e.
const pairs: [string, SourceName, SourceOptions, SinkName][] = [
  ['no GTIDs, no row metadata', 'mysql-5.7', {}, 'elasticsearch-7'],
  ['GTIDs, MINIMAL row metadata', 'mysql-8.0', { gtids: true }, 'opensearch-2'],
  ['no GTIDs, MINIMAL row metadata', 'mysql-8.4', {}, 'opensearch-3'],
  ['GTIDs, FULL row metadata', 'mysql-9.7', { settings: { 'binlog-row-metadata': 'FULL' } }, 'elasticsearch-9'],
  ['FULL row metadata', 'mariadb-10.11', { settings: { 'binlog-row-metadata': 'FULL' } }, 'elasticsearch-8'],
];

export const pairCount = pairs.length;

/** @param isPlayed whether a scenario is played on the pair of servers with that ordinal */
export function describeScenarioMatrix(isPlayed: (scenario: Scenario, pair: number) => boolean) {
  for (const [pair, [variant, sourceName, options, sinkName]] of pairs.entries()) {
    describe(`${sourceName} (${variant}) into ${sinkName}`, () => {
      let source: Source;
      let sink: Sink;
      beforeAll(
        async () => void ([source, sink] = await Promise.all([startSource(sourceName, options), startSink(sinkName)])),
      );
      afterAll(() => Promise.all([source?.destroy(), sink?.destroy()]));
      runScenarios(
        sourceName,
        () => ({ source, sink }),
        (scenario) => isPlayed(scenario, pair),
      );
    });
  }
}
