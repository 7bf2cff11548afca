import { ColumnHistory, type TableHistory } from '../documents/column-history.js';
import { quoteTable } from '../mysql/query/sql.js';
import { unreadableFormat } from '../support/errors.js';
import { noMessages, type Transport } from '../transport/transport.js';

/** docs/formats.md describes it. */
const format = 1;
const prefix = 'columns/';

/** The history of columns in a pipeline's state. It is kept apart from capture's state, which can be thrown away. */
export function openColumnHistory(transport: Transport): ColumnHistory {
  const sender = transport.sender();
  const tables = Array.from(transport.listState(prefix), ([, stored]) => {
    const { format: found, ...table } = JSON.parse(stored) as TableHistory & { format: number };
    if (found !== format) throw unreadableFormat("The state's history of a table's columns", found, format);
    return table;
  });
  return new ColumnHistory(tables, (table) => {
    // A store that fails this write also fails capture's next commit, which reports that.
    sender
      .send(noMessages, { [prefix + quoteTable(table)]: JSON.stringify({ format, ...table }) })
      .catch(() => undefined);
  });
}
