import { Broker } from '../../../src/broker/index.js';

await Broker.open({ dir: process.argv[2]! });
console.log('open');
