/**
 * Guarantees that a row which cannot become a document keeps no other row from becoming one.
 *
 * The server does not say on which row an expression has failed. So the rows of the page are listed by their keys,
 * which needs no expression, and then read in halves until each failure is narrowed down to one row.
 */
import { ordinalsOf, type Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import { isPassingError, isRowError, isStatementError, serverErrorOf } from '../mysql/connection/source-errors.js';
import { matchAny } from '../mysql/query/sql.js';
import { readChunk, type ChunkOptions } from '../mysql/query/table-reader.js';
import type { Row } from '../mysql/values/row.js';
import { messageOf, RowtideError } from '../support/errors.js';
import { FoundDocuments } from './found-documents.js';
import type { FailedRow, Page } from './view.js';

/** Keeps a page small in which many rows fail, since each of those takes queries of its own. */
const maxListedRows = 500;
const signalled = 1644;

export class DocumentTooLargeError extends RowtideError {}

/**
 * The server quotes the value on which an expression fails, and that can be of a column which the index leaves out. Its
 * messages begin with fixed words, so only those are kept. The text of a SIGNAL is free, and none of it is kept.
 */
function hideValues(error: unknown): void {
  const errno = serverErrorOf(error);
  if (errno === undefined || isPassingError(error) || isStatementError(error)) return;
  const thrown = error as Error;
  const [opening = ''] =
    errno === signalled ? [] : (/^(?:utf8mb\d|than 1 row|[A-Za-z_ ,-])*/.exec(thrown.message) ?? []);
  if (opening === thrown.message) return;
  thrown.message = `${opening.trim()} … (error ${errno})`.trim();
  Object.assign(thrown, { stack: thrown.message, sqlMessage: undefined, sql: undefined });
}

function reasonOf(error: unknown): string {
  hideValues(error);
  if (error instanceof DocumentTooLargeError) return `${error.problem} ${error.fix}`;
  if (isRowError(error)) return `An expression fails on this row: ${messageOf(error)}`;
  throw error;
}

/** @param keyColumns those that name a document */
export async function readAroundFailures(
  session: Session,
  table: Table,
  keyColumns: string[],
  options: ChunkOptions,
  read: (options: ChunkOptions) => Promise<Page>,
): Promise<Page> {
  try {
    return await read(options);
  } catch (error) {
    reasonOf(error);
  }
  const { orderBy, isDistinct, maxBytes } = options;
  const selection = { json: [], text: ordinalsOf(table, [...keyColumns, ...orderBy]) };
  const maxRows = Math.min(options.maxRows, maxListedRows);
  const listed = await readChunk(session, table, selection, { ...options, maxRows });
  const ordinals = ordinalsOf(table, orderBy);
  const [documents, failed, absent] = [new FoundDocuments(), [] as FailedRow[], [] as Row['text'][]];
  let done = 0;

  const narrow = async (rows: Row[]): Promise<void> => {
    if (rows.length === 0 || documents.bytes.length >= maxBytes) return;
    const keys = rows.map(({ text }) => ordinals.map((ordinal) => text[ordinal] ?? null));
    const request = { orderBy, isDistinct, where: matchAny(table, orderBy, keys), maxRows: rows.length + 1, maxBytes };
    const outcome = await read(request).catch(reasonOf);
    if (rows.length > 1 && (typeof outcome === 'string' || outcome.next)) {
      const half = Math.ceil(rows.length / 2);
      await narrow(rows.slice(0, half));
      return narrow(rows.slice(half));
    }
    if (typeof outcome === 'string') failed.push({ text: rows[0]!.text, reason: outcome });
    else {
      documents.takeFrom(outcome.documents);
      failed.push(...(outcome.failed ?? []));
      absent.push(...(outcome.absent ?? []));
    }
    done += rows.length;
  };
  await narrow(listed.rows);
  if (done === listed.rows.length) return { documents, failed, absent, next: listed.next };
  // The page is full before its end. It is read again, with as many rows as fit.
  documents.release();
  return readAroundFailures(session, table, keyColumns, { ...options, maxRows: done }, read);
}
