import type { Command } from 'commander';
import type { ImportOptions } from '../operations/import/takeover.js';
import type { Draft } from '../operations/init/draft.js';
import type { InitOptions } from '../operations/init/init.js';
import type { ServerFlags } from '../operations/init/server-flags.js';
import { RowtideError } from '../support/errors.js';
import { printable } from '../support/printable.js';
import { withEither } from '../support/task-group.js';
import { interruption } from './interruption.js';
import type { RunOptions } from './run.js';

const maxTimerMs = 2 ** 31 - 1;

export function addSetupCommands(program: Command): void {
  withServerFlags(program.command('init').description('print a pipeline file for a database'))
    .option('--embed', 'embed the related rows that documents likely want (default where most joins are guessed)')
    .option('--no-embed', 'give each table a flat index, with its embeds as comments')
    .action(async (flags: InitOptions) => {
      const { draftFromDatabase } = await import('../operations/init/init.js');
      await printDraft(await draftFromDatabase(flags, interruption()));
    });

  program
    .command('import')
    .description('print the pipeline file for a set-up of Canal, Logstash or go-mysql-elasticsearch')
    .argument(
      '<file...>',
      "Canal's application.yml and mappings, Logstash's .conf files, a folder of them, or river.toml",
    )
    .option('--adopt', 'let the pipeline take over the existing indexes')
    .option('--offline', 'do not ask the source for its tables, keys and column types')
    .action(async (files: string[], options: ImportOptions) => {
      const { draftFromFiles } = await import('../operations/import/import.js');
      await printDraft(await draftFromFiles(files, options, interruption()));
    });
}

export function withServerFlags(command: Command): Command {
  const names = (given: string, earlier: string[] = []): string[] => [
    ...earlier,
    ...given.split(',').flatMap((name) => name.trim() || []),
  ];
  return command
    .option('--source <url>', 'mysql://user:password@host:3306/database; the password can be in MYSQL_PASSWORD')
    .option('--sink <url>', 'http[s]://[user:password@]host:9200; the password can be in ELASTIC_PASSWORD')
    .option('--tables <name...>', 'only these tables, or those that match a * (default: all that have a key)', names)
    .option('--source-ca <file>', "use TLS, and trust this CA for the source's certificate")
    .option('--no-source-tls', 'do not encrypt the connection to the source, even if it offers TLS')
    .option('--sink-ca <file>', "trust this CA for the sink's certificate");
}

export function hasServerFlags({ source, sink, tables, sourceCa, sourceTls, sinkCa }: ServerFlags): boolean {
  return sourceTls === false || (source ?? sink ?? tables ?? sourceCa ?? sinkCa) !== undefined;
}

export async function runWithoutFile(options: RunOptions & ServerFlags, signal: AbortSignal): Promise<void> {
  const [{ configFromDatabase }, { createLog }, { run }] = await Promise.all([
    import('../operations/init/without-file.js'),
    import('./log.js'),
    import('./run.js'),
  ]);
  const log = await createLog(options.logLevel);
  const { timeout = Infinity, untilSynced } = options;
  // The time limit of `run` begins only once the tables are known.
  const limit = timeout * 1000 <= maxTimerMs ? AbortSignal.timeout(Math.ceil(timeout * 1000)) : undefined;
  const config = await withEither(signal, limit, (either) => configFromDatabase(options, log, either)).catch(
    (error: unknown) => {
      if (signal.aborted && !untilSynced) return undefined;
      signal.throwIfAborted();
      if (!limit?.aborted) throw error;
      throw new RowtideError(`The source had not answered after ${timeout} s.`, 'Start it, or correct --source.');
    },
  );
  if (config) await run(config, options, signal);
}

async function printDraft(draft: Draft): Promise<void> {
  const { renderDraft } = await import('../operations/init/draft.js');
  process.stdout.write(renderDraft(draft));
  // They are in the file too, which someone who has redirected it does not see.
  if (!process.stdout.isTTY) for (const warning of draft.warnings) process.stderr.write(`${printable(warning)}\n`);
}
