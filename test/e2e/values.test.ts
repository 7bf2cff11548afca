import { describeValues } from '../mysql/values/suite.js';

describeValues('mariadb-11.4');
