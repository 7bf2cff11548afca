import { describeOnOwnSource, joining, querying, sakila, shaping } from '../documents/suites/index.js';

describeOnOwnSource('mysql-5.7', querying);
describeOnOwnSource('mysql-8.0', [...joining, ...querying, sakila]);
describeOnOwnSource('mysql-8.4', [...joining, ...querying]);
describeOnOwnSource('mysql-9.7', [...joining, ...querying, ...shaping]);
