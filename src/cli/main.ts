#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { readFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { explainSystemError, RowtideError, UsageError } from '../support/errors.js';
import { packageFile } from '../support/package-file.js';
import { printable } from '../support/printable.js';
import { withoutCredentials } from '../support/redact.js';
import { describeStray } from '../support/transform-error.js';
import { addBrokerCommands } from './broker-commands.js';
import { addPipelineCommands } from './pipeline-commands.js';
import { addSetupCommands } from './setup-commands.js';

const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as {
  version: string;
};

// Left alone, V8 lets the heap grow to four times what is in use before it collects.
setFlagsFromString('--heap-growing-percent=75');
// V8 throws away all compiled code that handles bytes when the first buffer is detached, as the HTTP parser's is
// when it grows. Now there is none to lose.
const spare = new ArrayBuffer(1);
structuredClone(spare, { transfer: [spare] });

const program = new Command('rowtide')
  .description('Keeps Elasticsearch or OpenSearch equal to MySQL or MariaDB.')
  .version(version)
  .addHelpText(
    'after',
    '\nExit status: 0 done; 1 failed, or differences, dead letters or held indexes remain; 2 a wrong call or file.',
  )
  .configureOutput({ outputError: (text, write) => write(printable(withoutValues(text))) })
  .exitOverride();
addSetupCommands(program);
addPipelineCommands(program);
addBrokerCommands(program, brokerDirOf);

// As in `rowtide status FILE | head`.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

// A transform can throw from a timer, or leave a promise rejected, with the very value that it is there to hide.
process.on('uncaughtException', (error) => {
  void describeStray(error).then((text) => {
    process.stderr.write(
      `${printable(`Nothing has caught this error. If a transform has thrown it, await all that it starts.\n${text}`)}\n`,
    );
    process.exit(1);
  });
});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = exitCodeOf(explainSystemError(error));
}

async function brokerDirOf(file: string): Promise<string> {
  const dir = await (await import('../config/state-dir.js')).stateDirOf(file);
  if (dir !== undefined) return dir;
  throw new UsageError(`${file} uses RocketMQ, and these commands are for the embedded broker.`, 'Use mqadmin.');
}

/** A mistyped argument is repeated in its error, and may be `--password=...`, `-p...` or a URL with a password. */
function withoutValues(complaint: string): string {
  return withoutCredentials(complaint).replace(/(unknown option '(?:--[^=']*=|-\w)).+'/, "$1***'");
}

function exitCodeOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  // Only the stack of a bug is shown, and not its properties, which may hold connection settings.
  const text =
    error instanceof RowtideError ? error.message : `Rowtide has a bug. Please report this:\n${(error as Error).stack}`;
  process.stderr.write(`${printable(text)}\n`);
  return error instanceof UsageError ? 2 : 1;
}
