import { joining } from '../documents/suites/index.js';
import { sharedSource } from '../servers/index.js';

for (const suite of joining) suite(sharedSource);
