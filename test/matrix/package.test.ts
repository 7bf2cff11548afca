import { describePackage } from '../package/suite.js';

// The newest line of which npm has a release that is marked as LTS, and the line after it.
describePackage(['node16'], 24);
describePackage(['nodenext'], 26);
