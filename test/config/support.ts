import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, vi } from 'vitest';
import { loadConfig } from '../../src/config/config.js';
import { UsageError } from '../../src/support/errors.js';
import { scratchFolder } from '../helpers/rowtide.js';

afterEach(() => void vi.unstubAllEnvs());

/** Four lines. Nothing in these tests connects to them. */
export const servers = `source:
  url: mysql://sync:hunter2@db.invalid/shop
sink:
  url: http://search.invalid:9200
`;

/** A file whose index `films` has these further keys, from line 8 on. */
export function withKeys(...lines: string[]) {
  return `${servers}indexes:\n  films:\n    table: film\n${lines.map((line) => `    ${line}\n`).join('')}`;
}

export function save(content: string | Buffer, name = 'shop.yml') {
  const file = join(scratchFolder().dir, name);
  writeFileSync(file, content);
  return file;
}

export function load(content: string | Buffer) {
  return loadConfig(save(content));
}

/** The message with which a task refuses its file, without the file's folder. It is checked to hold no password. */
export async function refusalOf(task: Promise<unknown>) {
  const error: unknown = await task.then(
    () => expect.unreachable('The file was accepted.'),
    (reason) => reason,
  );
  expect(error).toBeInstanceOf(UsageError);
  const message = (error as UsageError).message.replace(/\/[^\s(]*\/(?=(shop\.yml|river\.toml))/g, '');
  expect(message).not.toContain('hunter2');
  return message;
}

export function refusal(content: string | Buffer) {
  return refusalOf(load(content));
}

/** The ways in which editors save one and the same text. */
export const savedForms: Record<string, (text: string) => Buffer> = {
  'UTF-8 with a byte-order mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE with a mark and CRLF': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE with a mark': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16LE without a mark': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE without a mark': (text) => Buffer.from(text, 'utf16le').swap16(),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  CR: (text) => Buffer.from(text.replaceAll('\n', '\r')),
  'trailing spaces and no last line end': (text) => Buffer.from(text.replaceAll('\n', ' \t\n').trimEnd()),
};
