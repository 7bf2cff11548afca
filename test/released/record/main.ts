// Pins a release: npx tsx test/released/record/main.ts CHECKOUT, where CHECKOUT has that release installed and built.
import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { runTool } from '../../../scripts/servers/tools.js';
import { Fixture } from '../fixture.js';
import { recordBroker } from './broker.js';
import { recordOnRocketMq } from './rocketmq.js';
import { recordStateFolder } from './state-folder.js';

const checkout = resolve(process.argv[2] ?? '.');
const fixture = new Fixture((await runTool('git', ['rev-parse', '--short=7', 'HEAD'], { cwd: checkout })).trim());
rmSync(fixture.dir, { recursive: true, force: true });
for (const record of [recordBroker, recordStateFolder, recordOnRocketMq]) await record(checkout, fixture);
console.log(`Wrote ${fixture.dir}`);
