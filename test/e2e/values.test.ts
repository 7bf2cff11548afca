import { describeValues } from '../values/suite.js';

describeValues('mariadb-11.4');
