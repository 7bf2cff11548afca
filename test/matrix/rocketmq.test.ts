import { afterAll, beforeAll, describe } from 'vitest';
import { account, adminLinesOf } from '../cluster/cluster.js';
import { conduitRoutes, conduitSuite } from '../cluster/transport.js';
import { brokerFaultSuite, faultRoutes, processFaultSuite } from '../cluster/faults.js';
import { operatingRoutes, operatingSuite } from '../cluster/operating.js';
import { releasedRoutes, releasedSuite } from '../cluster/released.js';
import { startRocketMq, type RocketMqServer } from '../servers/index.js';

let started: RocketMqServer | undefined;
const server = () => started!;

beforeAll(async () => {
  started = await startRocketMq({ acl: account, tls: true });
  await started.admin([...conduitRoutes, ...operatingRoutes, ...faultRoutes, ...releasedRoutes].flatMap(adminLinesOf));
});
afterAll(() => started?.destroy());

describe('the conduit', () => conduitSuite(server));
describe('a pipeline', () => {
  operatingSuite(server);
  processFaultSuite(server);
});
describe('after an upgrade', () => releasedSuite(server));
describe('with the broker restarted', () => brokerFaultSuite(server));
