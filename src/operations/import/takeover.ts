// What the imports of all tools have in common.
import path from 'node:path';
import { sourceOptionsOf } from '../../config/connections.js';
import type { Session } from '../../mysql/connection/session.js';
import { RowtideError } from '../../support/errors.js';
import { askSourceOnce } from '../init/database.js';
import type { Draft, DraftIndex } from '../init/draft.js';
import type { Servers, ServerSection } from '../init/server-flags.js';
import type { GivenFile } from './given-files.js';

const sourceTimeoutSeconds = 5;

export interface ImportOptions {
  /** Does not ask the source for its tables, keys and column types. */
  offline?: boolean;
  adopt?: boolean;
}

export interface Imported {
  tool: string;
  files: GivenFile[];
  servers: Servers;
  warnings: string[];
  indexes: Pick<DraftIndex, 'name' | 'section'>[];
}

export function takingOver({ tool, files, servers, warnings, indexes }: Imported, options: ImportOptions): Draft {
  const adopt = { adopt: true };
  const names = files.map((file) => path.basename(file.path)).join(', ');
  const beside = `give these other names${servers.source.serverId === undefined ? '' : ', and remove serverId'}`;
  return {
    ...servers,
    introduction: [
      `Imported from ${names}. To take over the existing indexes, stop ${tool}${options.adopt ? '' : ', remove the "# " before each adopt: true'}, and run:\nrowtide check FILE\nrowtide run FILE`,
      `Rowtide then writes the documents that differ, keeps the mappings, and deletes the documents that no row accounts for. To try it beside the old indexes first, ${beside}.`,
    ],
    warnings: [...new Set(warnings)],
    indexes: indexes.map(({ name, section }) =>
      options.adopt
        ? { name, section: { ...section, ...adopt }, suggestions: {} }
        : { name, section, suggestions: adopt },
    ),
  };
}

/** That another tool copied every column does not show that anybody wanted this one. */
export function secretNotice(column: string): string {
  return `${column} looks like a secret, and is left out, so taking the index over removes that field. To keep it, add include: [${column}].`;
}

/** @returns undefined where the source does not let us in */
export async function lookAtSource<T>(
  { url }: ServerSection,
  task: (session: Session) => Promise<T>,
  warnings: string[],
  signal: AbortSignal,
): Promise<T | undefined> {
  try {
    const options = sourceOptionsOf({ url, timeoutSeconds: sourceTimeoutSeconds }, '.', { at: () => 'The source' });
    return await askSourceOnce(options, task, signal);
  } catch (error) {
    if (signal.aborted || !(error instanceof RowtideError)) throw error;
    warnings.push(`This was written without a look at the tables. ${error.problem}`);
    return undefined;
  }
}
