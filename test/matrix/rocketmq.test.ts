import { afterAll, beforeAll, describe } from 'vitest';
import { account } from '../cluster/cluster.js';
import { transportRoutes, transportSuite } from '../cluster/transport.js';
import { brokerFaultSuite, faultRoutes, processFaultSuite } from '../cluster/faults.js';
import { mappingRoutes, mappingSuite } from '../cluster/mappings.js';
import { operatingRoutes, operatingSuite } from '../cluster/operating.js';
import { outcomeRoutes, outcomeSuite } from '../cluster/outcomes.js';
import { releasedRoutes, releasedSuite } from '../cluster/released.js';
import { startRocketMq, type RocketMqServer } from '../servers/index.js';

let started: RocketMqServer | undefined;
const server = () => started!;

beforeAll(async () => {
  const routes = [
    ...transportRoutes,
    ...operatingRoutes,
    ...outcomeRoutes,
    ...mappingRoutes,
    ...faultRoutes,
    ...releasedRoutes,
  ];
  started = await startRocketMq({ brokers: 2, acl: account, tls: true, routes });
});
afterAll(() => started?.destroy());

describe('the transport', () => transportSuite(server));
describe('a pipeline', () => {
  operatingSuite(server);
  mappingSuite(server);
  outcomeSuite(server);
  processFaultSuite(server);
});
describe('after an upgrade', () => releasedSuite(server));
describe('with the broker restarted', () => brokerFaultSuite(server));
