import { InvalidArgumentError, Option, type Command } from 'commander';
import type { DeadLetterFilter } from '../operations/dead-letter-service.js';
import type { ServerFlags } from '../operations/init/server-flags.js';
import type { PreviewOptions } from '../operations/preview.js';
import { processRoles } from '../operations/roles.js';
import type { IndexStatus, Status } from '../operations/status/status.js';
import { RowtideError, UsageError } from '../support/errors.js';
import type { askPipeline } from './ask-pipeline.js';
import { acceptOption, decisionsIn, refuseOpen, withConsent, type ConsentFlags, type Decider } from './consent.js';
import { logLevelOption } from './log-level.js';
import { counted, print, printText } from './format.js';
import { interruption } from './interruption.js';
import {
  describeAcceptance,
  describeDeadLetters,
  describeFindings,
  describeOldIndexes,
  describeReindex,
  describeReload,
  describeStatus,
  describeSync,
  describeVerification,
  describeWriter,
} from './reports.js';
import type { RunOptions } from './run.js';
import { hasServerFlags, runWithoutFile, withServerFlags } from './setup-commands.js';

// Each action loads its own code, so that --help and the commands that only ask a running pipeline start quickly.
const ask: typeof askPipeline = (file, name, args) =>
  import('./ask-pipeline.js').then((module) => module.askPipeline(file, name, args));

const maxPreviewedDocuments = 10_000;

interface Reporting {
  json?: boolean;
}

interface ReindexFlags extends ConsentFlags {
  dropOld?: boolean;
  cancel?: boolean;
}

interface VerifyFlags extends ConsentFlags {
  index?: string[];
  repair?: boolean;
}

function positiveNumber(given: string): number {
  if (Number(given) > 0 && Number.isFinite(Number(given))) return Number(given);
  throw new InvalidArgumentError('Give a number above 0.');
}

function documentCount(given: string): number {
  if (/^\d+$/.test(given) && Number(given) >= 1 && Number(given) <= maxPreviewedDocuments) return Number(given);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${maxPreviewedDocuments}.`);
}

function failIf(isFailure: boolean): void {
  if (isFailure) process.exitCode = 1;
}

/** @param concerns whether a decision of this index is the command's business */
function deciderOf(file: string, { accept }: ConsentFlags, concerns: (index: IndexStatus) => boolean): Decider {
  return {
    accept,
    open: async () => decisionsIn(await ask(file, 'status', undefined), concerns),
    carryOut: (shown) => ask(file, 'accept', { index: shown.index, shown }),
    signal: interruption(),
  };
}

function reporting(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .argument('<file>', 'the pipeline file')
    .option('--json', 'print the result as JSON');
}

export function addPipelineCommands(program: Command): void {
  addRunCommand(program);

  reporting(program, 'check', 'test the file, both servers, privileges and settings').action(
    async (file: string, { json }: Reporting) => {
      const config = await (await import('../config/config.js')).loadConfig(file);
      (await import('../admin/address.js')).addressOf(config);
      const { check } = await (await import('../mode.js')).modeOf(config);
      const columns = await (await import('./known-columns.js')).knownColumnsOf(file);
      const findings = await (
        await import('../operations/check/check.js')
      ).checkPipeline(config, check, columns, interruption());
      const ok = findings.every(({ status }) => status !== 'failed');
      print({ ok, findings }, json, () => describeFindings(findings));
      if (!ok) process.exitCode = findings.some(({ isInFile }) => isInFile) ? 2 : 1;
    },
  );

  reporting(program, 'preview', 'show documents, their mapping and the tables followed; needs no sink, writes nothing')
    .argument('[index]', 'its name in the file (default: all)')
    .option('--id <id>', 'show this document, in full')
    .option('--limit <count>', 'show this many documents of each index', documentCount, 3)
    .action(async (file: string, index: string | undefined, { json, ...options }: Reporting & PreviewOptions) => {
      const [{ loadDefinitions }, { preview }, { describePreviews }, { stringify }] = await Promise.all([
        import('../config/config.js'),
        import('../operations/preview.js'),
        import('./preview-report.js'),
        import('lossless-json'),
      ]);
      const definitions = await loadDefinitions(file);
      const columns = await (await import('./known-columns.js')).knownColumnsOf(file);
      const indexes = await preview(definitions, { ...options, index, columns }, interruption());
      const hasId = options.id !== undefined;
      printText(json ? (stringify({ indexes }, undefined, 2) ?? '') : describePreviews(indexes, hasId));
      failIf(hasId && indexes.every(({ documents }) => documents.length === 0));
    });

  reporting(program, 'status', 'show lag, progress, documents, what it is waiting for, and the last error').action(
    async (file: string, { json }: Reporting) => print(await ask(file, 'status', undefined), json, describeStatus),
  );

  reporting(program, 'wait', 'return when the running pipeline has made every earlier commit searchable')
    .option('--timeout <seconds>', 'give up after this long', positiveNumber, 60)
    .addOption(acceptOption())
    .action(async (file: string, { json, timeout, ...flags }: Reporting & ConsentFlags & { timeout: number }) => {
      const decider = deciderOf(file, flags, () => true);
      const result = await withConsent(decider, () => ask(file, 'wait', { timeoutMs: timeout * 1000 }));
      if (!result) throw notRunning(file, await ask(file, 'status', undefined));
      print(result, json, describeSync);
      failIf(result.deadLetters > 0 || result.withoutTables !== undefined);
    });

  reporting(program, 'accept', 'let go ahead what was stopped because it would delete or overwrite much of an index')
    .argument('<index>', 'its name in the file')
    .action(async (file: string, index: string, { json }: Reporting) =>
      print(await ask(file, 'accept', { index }), json, describeAcceptance),
    );

  reporting(program, 'verify', 'compare every document with its rows')
    .option('--repair', 'mend the documents that differ')
    .option('--index <name...>', 'only these indexes')
    .option('--max-rows-per-second <rows>', 'spare the servers', positiveNumber)
    .addOption(acceptOption())
    .action(async (file: string, { json, index, accept, ...options }: Reporting & VerifyFlags) => {
      if (accept && !options.repair)
        throw new UsageError('--accept is for --repair, which is not given.', 'Add that, or remove --accept.');
      const concerns = ({ name, isReindex }: IndexStatus): boolean =>
        options.repair === true && !isReindex && (index?.includes(name) ?? true);
      const indexes = await withConsent(deciderOf(file, { accept }, concerns), () =>
        ask(file, 'verify', { ...options, indexes: index }),
      );
      const ok = indexes.every(
        ({ missing, stale, extra, repaired, sharedIds }) => missing + stale + extra === repaired && !sharedIds,
      );
      print({ ok, indexes }, json, () => describeVerification(indexes));
      failIf(!ok);
    });

  reporting(program, 'reindex', 'build a new index beside the live one, then swap the alias')
    .argument('<index>', 'its name in the file')
    .option('--drop-old', 'delete the old index after the swap')
    .addOption(new Option('--cancel', 'give up the reindex in progress, and delete its new index').conflicts('dropOld'))
    .addOption(acceptOption().conflicts('cancel'))
    .action(async (file: string, index: string, { json, dropOld, cancel, accept }: Reporting & ReindexFlags) => {
      if (cancel) {
        return print(await ask(file, 'reindex.cancel', { index }), json, ({ cancelled }) =>
          cancelled ? `The reindex of ${index} is cancelled.` : `${index} is not being reindexed.`,
        );
      }
      const decider = deciderOf(file, { accept }, ({ name, isReindex }) => name === index && isReindex);
      const result = await withConsent(
        decider,
        () => ask(file, 'reindex', { index, dropOld }),
        ({ reindexed }) => reindexed,
      );
      print(result, json, describeReindex);
    });

  reporting(program, 'reload', 'have the running pipeline take up the indexes of the edited file')
    .addOption(acceptOption())
    .action(async (file: string, { json, accept }: Reporting & ConsentFlags) => {
      const result = await ask(file, 'reload', undefined);
      print(result, json, describeReload);
      const indexes = [...result.added, ...result.changed];
      const decider = deciderOf(file, { accept }, ({ name }) => indexes.includes(name));
      await withConsent(decider, async () => refuseOpen(await ask(file, 'decisions', { indexes })));
    });

  addOldIndexCommands(
    program.command('old-indexes').description('list or drop the indexes that are no longer written'),
  );
  addDeadLetterCommands(
    program.command('dead-letters').description('show or settle the documents that could not be written'),
  );
}

function notRunning(file: string, { state, otherWriter, lastError }: Status): RowtideError {
  if (otherWriter && state !== 'stopped') {
    const problem = `The pipeline is not running from this file, but ${describeWriter(otherWriter)}.`;
    return new RowtideError(problem, `Stop that process, and start: rowtide run ${file}`);
  }
  const problem = `The pipeline is not running.${lastError ? ` Its last error: ${lastError.problem}` : ''}`;
  return new RowtideError(problem, `Start it, or sync once with: rowtide run ${file} --until-synced`);
}

function addOldIndexCommands(parent: Command): void {
  reporting(parent, 'list', 'show those that a reindex has replaced, or that have left the file').action(
    async (file: string, { json }: Reporting) => {
      const indexes = await ask(file, 'old-indexes.list', undefined);
      print({ indexes }, json, () => describeOldIndexes(indexes));
    },
  );

  reporting(parent, 'drop', 'delete them from the sink')
    .argument('[name...]', 'as the list shows it')
    .option('--all', 'every one that a reindex has replaced')
    .action(async (file: string, names: string[], { json, all }: Reporting & { all?: boolean }) => {
      print(await ask(file, 'old-indexes.drop', { names, all }), json, ({ dropped }) =>
        dropped.length === 0 ? 'There is none to drop.' : `Dropped ${dropped.join(', ')}.`,
      );
    });
}

function addRunCommand(program: Command): void {
  const command = program
    .command('run')
    .description('load the tables, then follow their changes until SIGINT or SIGTERM')
    .argument('[file]', 'the pipeline file; without one, give --source and --sink')
    .option('--until-synced', 'exit once all that was committed before the start is searchable')
    .option('--timeout <seconds>', 'with --until-synced: give up after this long', positiveNumber)
    .addOption(new Option('--role <role>', 'on RocketMQ: what this process does (default: both)').choices(processRoles))
    .addOption(acceptOption())
    .addOption(logLevelOption());
  withServerFlags(command).action(async (file: string | undefined, options: RunOptions & ServerFlags) => {
    if (options.timeout !== undefined && !options.untilSynced) {
      throw new UsageError('--timeout limits --until-synced, which is not given.', 'Add that, or remove --timeout.');
    }
    if ((file !== undefined) === hasServerFlags(options)) {
      throw new UsageError(
        'run takes either a pipeline file, or --source and --sink.',
        'Use: rowtide run FILE, or: rowtide run --source URL --sink URL',
      );
    }
    const signal = interruption();
    if (file === undefined) return runWithoutFile(options, signal);
    const config = await (await import('../config/config.js')).loadConfig(file);
    await (await import('./run.js')).run(config, options, signal);
  });
}

function addDeadLetterCommands(parent: Command): void {
  type Options = Reporting & DeadLetterFilter;
  const command = (name: string, description: string): Command =>
    reporting(parent, name, description)
      .option('--index <name>', 'only those of this index')
      .option('--id <id>', 'only those with this id');

  command('list', "show each with its row and the server's reason")
    .option('--limit <count>', 'show at most this many', positiveNumber, 1000)
    .action(async (file: string, { json, ...filter }: Options) => {
      const result = await ask(file, 'dead-letters.list', filter);
      print(result, json, describeDeadLetters);
      failIf(result.total > 0);
    });

  command('retry', 'read their rows as they are now, and write them again').action(
    async (file: string, { json, ...filter }: Options) => {
      const result = await ask(file, 'dead-letters.retry', filter);
      print(
        result,
        json,
        ({ retried, remaining }) => `Retried ${counted(retried, 'dead letter')}; ${remaining} rejected again.`,
      );
      failIf(result.remaining > 0);
    },
  );

  command('drop', 'forget them, and leave their documents as they are').action(
    async (file: string, { json, ...filter }: Options) => {
      print(
        await ask(file, 'dead-letters.drop', filter),
        json,
        ({ dropped }) => `Dropped ${counted(dropped, 'dead letter')}.`,
      );
    },
  );
}
