import { CsvError, parse } from 'csv-parse/sync';
import { UsageError } from '../../src/support/errors.js';
import { readTextFile } from '../../src/support/text-file.js';
import { fields, orderTypes, type Ticket } from './ticket.js';

const maxFileBytes = 8 * 2 ** 20;
const maxLineLength = 64 * 1024;
const maxLinesAboveHeader = 20;
const delimiters = [',', ';', '\t', '|'];
const headerFix = `Start the file with this line, or with its names in any order: ${fields.join(',')}`;

interface Header {
  line: number;
  delimiter: string;
  columns: string[];
}

/** Refuses a file only if its orders cannot be told apart. What is wrong with one order is for the matcher to find. */
export async function readOrderFile(path: string): Promise<Ticket[]> {
  const lines = (await readTextFile(path, maxFileBytes)).normalize().split('\n');
  const longLine = lines.findIndex((line) => line.length > maxLineLength) + 1;
  if (longLine > 0) throw new UsageError(`${path}:${longLine} is too long for an order.`, 'Give a CSV file.');

  const header = findHeader(path, lines);
  const tickets: Ticket[] = [];
  let line = header.line + 1;
  try {
    parse(lines.slice(header.line).join('\n'), {
      delimiter: header.delimiter,
      trim: true,
      relax_column_count: true,
      max_record_size: maxLineLength,
      on_record: (cells: string[], { lines: linesRead }) => {
        const values = cells.map((cell) => cell.trim());
        if (values.some((value) => value !== '')) tickets.push(ticketFrom(values, header, line));
        line = header.line + linesRead + 1;
        return null;
      },
    });
  } catch (cause) {
    if (!(cause instanceof CsvError)) throw cause;
    throw new UsageError(
      `${path}:${line} has a quote (") that is not closed, or that is in the middle of a value.`,
      'Put quotes around the whole value, and double those inside it.',
      { cause },
    );
  }
  if (tickets.length === 0) throw new UsageError(`${path} has no orders.`, 'Add one on each line below the header.');
  return tickets;
}

/** The header is the line that names the most columns. A title or a spreadsheet's `sep=;` may stand above it. */
function findHeader(path: string, lines: readonly string[]): Header {
  const missingIn = ({ columns }: Header): string[] => fields.filter((field) => !columns.includes(field));
  const header = lines
    .slice(0, maxLinesAboveHeader + 1)
    .flatMap((text, index) =>
      delimiters.map((delimiter) => ({ line: index + 1, delimiter, columns: wordsIn(text, delimiter) })),
    )
    .reduce((best, each) => (missingIn(each).length < missingIn(best).length ? each : best));

  const missing = missingIn(header);
  if (missing.length === fields.length) throw new UsageError(`${path} has no header line.`, headerFix);
  const where = `${path}:${header.line}`;
  if (missing.length > 0) throw new UsageError(`${where} has no column named ${missing.join(' or ')}.`, headerFix);
  const twice = fields.find((field) => header.columns.indexOf(field) !== header.columns.lastIndexOf(field));
  if (twice) throw new UsageError(`${where} has two columns named ${twice}.`, 'Remove or rename one of them.');

  // Sorting a sheet can move the header down among the orders, and those above it would pass for a title.
  const isOrder = (text: string): boolean =>
    wordsIn(text, header.delimiter).some((cell) => orderTypes.some((type) => type === cell));
  if (lines.slice(0, header.line - 1).some(isOrder)) {
    throw new UsageError(`${where} is the header, and there are orders above it.`, 'Move the header to the top.');
  }
  return header;
}

function wordsIn(line: string, delimiter: string): string[] {
  const [cells = []] = parse(line, { delimiter, trim: true, skip_records_with_error: true });
  return cells.map((cell) => cell.trim().toLowerCase());
}

function ticketFrom(values: readonly string[], { columns }: Header, line: number): Ticket {
  const ticket: Ticket = { line };
  for (const field of fields) ticket[field] = values[columns.indexOf(field)] ?? '';
  // Delimiters at the end of the header make no columns, or they would hide a value that has slipped to the right.
  const surplus = values.slice(columns.findLastIndex((name) => name !== '') + 1).filter((value) => value !== '');
  return surplus.length > 0 ? { ...ticket, surplus } : ticket;
}
