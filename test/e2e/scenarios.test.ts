import { afterAll, beforeAll } from 'vitest';
import { runScenarios } from '../scenarios/runner/run-scenarios.js';
import { sharedSink, startSource, type Source } from '../servers/index.js';

let source: Source;
beforeAll(async () => void (source = await startSource('mariadb-11.4')));
afterAll(() => source.destroy());

runScenarios('mariadb-11.4', () => ({ source, sink: sharedSink() }));
