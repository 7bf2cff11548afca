import { afterAll, beforeAll, describe } from 'vitest';
import { shuffled } from '../combinations/cases.js';
import { seed } from '../helpers/ledger.js';
import { describeScenarioMatrix, pairCount } from '../scenarios/runner/matrix.js';
import { runScenarios } from '../scenarios/runner/run-scenarios.js';
import { scenariosFor } from '../scenarios/runner/scenario.js';
import { sharedSink, startSource, type Source } from '../servers/index.js';

// Half of the scenarios of test/e2e are dealt out among the other servers. The soak plays each on all of them.
const dealt = shuffled(
  scenariosFor('mariadb-11.4').map(({ name }) => name),
  seed,
);
describe(`SEED=${seed}`, () =>
  describeScenarioMatrix(({ name }, pair) => !dealt.includes(name) || dealt.indexOf(name) % (2 * pairCount) === pair));

// This build of MySQL has the plugin that holds a commit back, and without GTIDs nothing tells that it does.
describe('mysql-9.7 (no GTIDs)', () => {
  let source: Source;
  beforeAll(async () => void (source = await startSource('mysql-9.7', { gtids: false })));
  afterAll(() => source?.destroy());
  runScenarios(
    'mysql-9.7',
    () => ({ source, sink: sharedSink() }),
    ({ name }) => /logged-before-visible|savepoints|vector/.test(name),
  );
});
