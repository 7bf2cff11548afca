import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { EventDecoder } from '../../../src/mysql/binlog/event-decoder.js';
import { BinlogError, type BinlogEvent, type TableMapEvent } from '../../../src/mysql/binlog/events.js';
import { type LoggedColumn, readLoggedColumns } from '../../../src/mysql/binlog/logged-columns.js';
import { compileRowDecoder } from '../../../src/mysql/binlog/row-decoder.js';
import { columnOf } from '../../../src/mysql/schema/columns.js';
import type { Column, Table } from '../../../src/model/table.js';
import { charsetOfCollation } from '../../../src/mysql/values/collations.js';
import { plainChange, type PlainChange } from '../../helpers/plain-rows.js';
import { sharedData } from '../../helpers/shared-data.js';

const folder = join(sharedData, 'binlogs');

export function sampleFiles(): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((path) => path.includes('/') && !path.includes('LICENSE'))
    .sort();
}

export function readSample(file: string): Buffer[] {
  const bytes = readFileSync(join(folder, file));
  const events: Buffer[] = [];
  for (let offset = 4; offset < bytes.length; offset += events.at(-1)!.length) {
    events.push(bytes.subarray(offset, offset + bytes.readUInt32LE(offset + 9)));
  }
  return events;
}

/** Gives an event the size and the CRC that its bytes call for, in place. */
export function seal(event: Buffer): Buffer {
  event.writeUInt32LE(event.length, 9);
  event.writeUInt32LE(crc32(event.subarray(0, -4)), event.length - 4);
  return event;
}

/** With the events of each payload after it. */
export function decodeEvents(events: Buffer[]): BinlogEvent[] {
  const decoder = new EventDecoder({ checksum: true });
  return events.flatMap((bytes) => {
    const event = decoder.decode(bytes);
    return [event, ...(event.type === 'payload' ? event.events() : [])];
  });
}

/** Decodes all rows, under a definition of each table that is made up to fit its table map. */
export function decodeRows(events: BinlogEvent[]): PlainChange[] {
  const maps = new Map<number, TableMapEvent>();
  return events.flatMap((event) => {
    if (event.type === 'table-map') maps.set(event.tableId, event);
    if (event.type !== 'rows') return [];
    const map = maps.get(event.tableId);
    if (!map) throw new BinlogError('damaged', 'it has no table map');
    const columns = readLoggedColumns(map.shape).map(columnFitting);
    const table: Table = { ...map.table, columns, key: [], foreignKeys: [], engine: '' };
    const ordinals = [...columns.keys()];
    return compileRowDecoder(table, map.shape, { json: ordinals, text: ordinals }).decode(event).map(plainChange);
  });
}

/** Each change as `before > after`, with a dash for what the event does not say. */
export function outline(changes: PlainChange[]): string[] {
  return changes.map(({ before, after }) =>
    [before, after]
      .map((row) => row?.json.map((json) => json ?? '-').join() ?? '')
      .join(' > ')
      .trim(),
  );
}

function columnFitting({ type, sizes, name = '', unsigned, collation = 45 }: LoggedColumn): Column {
  const charset = charsetOfCollation(collation) ?? 'utf8mb4';
  const isBinary = charset === 'binary';
  const size = sizes[0] ?? 0;
  const labels = "('l1','l2','l3','l4','l5','l6','l7','l8')";
  const spellings: Partial<Record<LoggedColumn['type'], string>> = {
    integer: `${{ 1: 'tiny', 2: 'small', 3: 'medium', 8: 'big' }[size] ?? ''}int${unsigned ? ' unsigned' : ''}`,
    char: isBinary ? 'binary' : 'char',
    varchar: isBinary ? 'varbinary' : 'varchar',
    blob: `${{ 1: 'tiny', 3: 'medium', 4: 'long' }[size] ?? ''}${isBinary ? 'blob' : 'text'}`,
    enum: `enum${labels}`,
    set: `set${labels}`,
  };
  return columnOf({
    COLUMN_NAME: name,
    COLUMN_TYPE: spellings[type] ?? `${type.replace('old ', '')}(${sizes.join()})`,
    CHARACTER_SET_NAME: charset,
    CHARACTER_OCTET_LENGTH: String(size),
  });
}
