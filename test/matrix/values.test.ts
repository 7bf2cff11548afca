import { sourceNames } from '../servers/index.js';
import { describeValues } from '../mysql/values/suite.js';

for (const name of sourceNames) describeValues(name);
