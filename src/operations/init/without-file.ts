import { createHash } from 'node:crypto';
import path from 'node:path';
import type { Logger } from 'pino';
import { loadConfig, type Config } from '../../config/config.js';
import { indexNameLike } from '../../config/index-config.js';
import { spellPath } from '../../config/yaml-file.js';
import type { Session } from '../../mysql/connection/session.js';
import { askSource } from '../../mysql/connection/source.js';
import { RowtideError } from '../../support/errors.js';
import { Outage } from '../../support/outage.js';
import { readDatabase } from './database.js';
import { binaryColumnsOf, fieldFixes, hasSecretId, secretsOf } from './fields.js';
import { proposeIndexes, type Proposal } from './proposal.js';
import { readServerFlags, type ServerFlags } from './server-flags.js';

/**
 * The pipeline of a `run` without a file: an index for each table, with all of its columns but secrets. It waits for the source.
 */
export async function configFromDatabase(flags: ServerFlags, log: Logger, signal: AbortSignal): Promise<Config> {
  const { servers, options, database: name } = readServerFlags(flags);
  const outage = new Outage('the source', log);
  const { indexes, warnings } = await askSource(options, (session) => propose(session, name, flags), signal, outage);
  for (const warning of warnings) log.warn(warning);

  // The same two servers find the same folder again, whatever the accounts are by then.
  const addresses = [servers.source, servers.sink].map(({ url }) => url.replace(/\/\/.*@/, '//'));
  const digest = createHash('sha256').update(addresses.join(' ')).digest('hex').slice(0, 8);
  const dir = path.join('.rowtide', `${indexNameLike(name)}-${digest}`);
  log.info({ dir, indexes: indexes.length }, 'Running without a file');
  return loadConfig(
    {
      name,
      ...servers,
      broker: { dir },
      indexes: Object.fromEntries(indexes.map((each) => [each.name, each.section])),
    },
    (keys) => `${spellPath(keys)} (in a file that rowtide init writes)`,
  );
}

/** A definition that followed from a sample could change from one start to the next, so samples only give warnings. */
async function propose(session: Session, database: string, { tables }: ServerFlags): Promise<Proposal> {
  const proposal = proposeIndexes(await readDatabase(session, database), tables);
  const { warnings } = proposal;
  // A table that is asked for by name is refused when it is bound, with the fix.
  const indexes = proposal.indexes.filter(({ table }) => tables?.includes(table.name) || !hasSecretId(table));
  for (const { table } of proposal.indexes.filter((index) => !indexes.includes(index))) {
    warnings.push(
      `Table ${table.name} is left out: its key looks like a secret, and would be the id. To index it, add include: [${secretsOf(
        table,
      )
        .filter((name) => table.key.includes(name))
        .join(', ')}] in a file that rowtide init writes.`,
    );
  }
  if (indexes.length === 0) throw new RowtideError(warnings.join(' '), 'Run rowtide init, and edit the file.');
  for (const { table } of indexes) {
    const secrets = secretsOf(table);
    const { text } = await binaryColumnsOf(session, table, [...fieldFixes(table).exclude, ...secrets]);
    if (text.length === 0) continue;
    warnings.push(
      `Table ${table.name} holds text in binary columns (${text.join(', ')}), which become base64. A file from rowtide init converts them.`,
    );
  }
  return { indexes, warnings };
}
