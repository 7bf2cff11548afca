import { describeOnOwnSource, joining, sakila, shaping } from '../documents/suites/index.js';

for (const name of ['mysql-8.0', 'mysql-9.7'] as const) describeOnOwnSource(name, [...joining, ...shaping, sakila]);
