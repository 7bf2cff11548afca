import { appended } from '../support/appended.js';
import {
  backslash,
  closingBrace,
  closingBracket,
  colon,
  comma,
  lineFeed,
  nine,
  quotationMark,
  zero,
} from '../support/ascii.js';
import { Bytes, nullJson } from '../support/bytes.js';
import { unreadableFormat } from '../support/errors.js';
import type { CommitPosition } from './coordinates.js';
import type { Timestamp } from './time.js';
import type { Sequence } from './version.js';

/** The body of a row-change message is a stored format. docs/formats.md describes it. */
const format = 1;

export interface RowChangeHeader {
  /** `read` is a row as a query found it. */
  op: 'insert' | 'update' | 'delete' | 'read';
  database: string;
  table: string;
  /** The parts of the document's id. */
  key: (string | null)[];
  routing?: string;
  /** Rises with every message of a pipeline. */
  version: number;
  /** The end of the transaction, as `file:offset`. */
  position: string;
  gtid?: string;
  /** Milliseconds since the epoch. For what a query found, the time of the query. */
  committedAt: number;
}

export interface RowChange extends RowChangeHeader {
  format: number;
  before: Record<string, unknown> | null;
  after: Record<string, unknown> | null;
}

/** The part of a body that all messages of a table share. */
export function encodeTable(database: string, table: string): string {
  return `"database":${JSON.stringify(database)},"table":${JSON.stringify(table)}`;
}

export type Op = RowChangeHeader['op'];

/** How the bodies of a table begin. @param table from `encodeTable` */
export function encodeHeads(table: string): Record<Op, Bytes> {
  const headOf = (op: Op): Bytes => Bytes.of(`{"format":${format},"op":"${op}",${table},`);
  return { insert: headOf('insert'), update: headOf('update'), delete: headOf('delete'), read: headOf('read') };
}

const leads = {
  key: Bytes.of('"key":['),
  routing: Bytes.of(',"routing":'),
  version: Bytes.of(',"version":'),
  position: Bytes.of('"position":'),
  gtid: Bytes.of(',"gtid":'),
  committedAt: Bytes.of(',"committedAt":'),
  before: Bytes.of(',\n"before":'),
  after: Bytes.of(',\n"after":'),
};

/** The part of a body that all messages of a transaction share. */
export function writeOrigin(out: Bytes, { file, offset, gtid }: CommitPosition, committedAt: Timestamp): Bytes {
  out.append(leads.position);
  out.quoted(file);
  // The offset belongs inside the quotes.
  out.buffer[out.length - 1] = colon;
  out.digits(offset);
  out.byte(quotationMark);
  if (gtid !== undefined) {
    out.append(leads.gtid);
    out.quoted(gtid);
  }
  out.append(leads.committedAt);
  out.digits(committedAt);
  return out;
}

/** Of the key's name, before its value. */
export const keyNameBytes = '"key":'.length;

/** The part of a body that says which document it is about. */
export function writeKey(out: Bytes, key: (string | null)[], routing: string | undefined): void {
  out.append(leads.key);
  for (let at = 0; at < key.length; at++) {
    const part = key[at];
    if (at > 0) out.byte(comma);
    if (typeof part === 'string') out.quoted(part);
    else out.append(nullJson);
  }
  out.byte(closingBracket);
  if (!routing) return;
  out.append(leads.routing);
  out.quoted(routing);
}

/** Adds the JSON of a row, or gives false. */
export type Render<Image> = (image: Image, out: Bytes) => boolean;

/**
 * The end of a body. Each image begins a line, so that a reader can cut the row out and never parse it.
 * @returns false if `after` cannot be rendered
 */
export function writeImages<Image>(out: Bytes, render: Render<Image>, before?: Image, after?: Image): boolean {
  out.append(leads.before);
  const start = out.length;
  if (before === undefined || !render(before, out)) {
    out.length = start;
    out.append(nullJson);
  }
  out.append(leads.after);
  if (after === undefined) out.append(nullJson);
  else if (!render(after, out)) return false;
  out.byte(closingBrace);
  return true;
}

/** A body before its transaction has ended: the results of `writeKey` and `writeImages`, one after the other. */
export interface EncodedChange {
  bytes: Bytes;
  start: number;
  keyEnd: number;
  end: number;
}

export function writeRowChange(out: Bytes, head: Bytes, change: EncodedChange, version: Sequence, origin: Bytes): void {
  const { bytes, start, keyEnd, end } = change;
  out.append(head);
  out.append(bytes, start, keyEnd);
  out.append(leads.version);
  out.digits(version);
  out.byte(comma);
  out.append(origin);
  out.append(bytes, keyEnd, end);
}

export function decodeHeader(body: Buffer): RowChangeHeader {
  const header = JSON.parse(`${body.toString('utf8', 0, body.indexOf(lineFeed) - 1)}}`) as RowChange;
  if (header.format !== format) {
    throw unreadableFormat('A row-change message', header.format, format);
  }
  return header;
}

/** What it takes to apply a change. */
export interface WriteOperation extends Pick<RowChangeHeader, 'key' | 'routing' | 'version'> {
  /** Where the row after the change begins. It is all the rest of the body but one byte. Not for a delete. */
  afterStart: number | undefined;
}

const opening = Buffer.from(`{"format":${format},"op":`);
const [deleteInitial, routingInitial] = Buffer.from('dr');

/** Goes by the order of the members, and is many times as fast as `decodeHeader`. */
export function decodeWriteOperation(bytes: Bytes, start: number, end: number): WriteOperation {
  const { buffer } = bytes;
  for (let at = 0; at < opening.length; at++) if (buffer[start + at] !== opening[at]) refuse(bytes.slice(start, end));
  let at = endOfString(buffer, start + opening.length, end);
  at = endOfString(buffer, at + ',"database":'.length, end);
  at = endOfString(buffer, at + ',"table":'.length, end) + ','.length + leads.key.length;

  let key: WriteOperation['key'] = [];
  do {
    const isString = buffer[at] === quotationMark;
    const partEnd = isString ? endOfString(buffer, at, end) : at + nullJson.length;
    key = appended(key, isString ? stringAt(bytes, at, partEnd) : null);
    at = partEnd + 1;
  } while (at < end && buffer[at - 1] === comma);

  let routing: string | undefined;
  if (buffer[at + 2] === routingInitial) {
    const routingStart = at + leads.routing.length;
    routing = stringAt(bytes, routingStart, (at = endOfString(buffer, routingStart, end)));
  }
  let version = 0;
  for (at += leads.version.length; buffer[at]! >= zero && buffer[at]! <= nine; at++) {
    version = 10 * version + (buffer[at]! - zero);
  }
  if (at >= end || buffer[at] !== comma) refuse(bytes.slice(start, end));
  const isDelete = buffer[start + opening.length + 1] === deleteInitial;
  const afterStart = isDelete ? undefined : buffer.lastIndexOf(lineFeed, end - 1) + leads.after.length - 1;
  return { key, routing, version, afterStart };
}

function endOfString(buffer: Buffer, start: number, limit: number): number {
  let at = start + 1;
  while (at < limit && buffer[at] !== quotationMark) at += buffer[at] === backslash ? 2 : 1;
  return at + 1;
}

function stringAt(bytes: Bytes, start: number, end: number): string {
  const text = bytes.toString(start + 1, end - 1);
  return text.includes('\\') ? (JSON.parse(`"${text}"`) as string) : text;
}

function refuse(body: Buffer): never {
  throw new Error(`A row change of ${decodeHeader(body).table} is out of shape.`);
}
