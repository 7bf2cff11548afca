// Lets `npm test` and `npm run demo` work on a fresh clone. Plain JavaScript, because nothing is installed yet.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const installed = changedAt('node_modules/.package-lock.json') >= changedAt('package-lock.json');

// `npm ci` builds too, through the prepare script.
const command = installed ? 'npm run --silent build' : 'npm ci --include=dev';
process.exit(spawnSync(command, { shell: true, stdio: 'inherit' }).status ?? 1);
