import { describePackage } from '../package/suite.js';

describePackage(['commonjs']);
