import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { messageOf, UsageError } from './errors.js';
import { withoutCredentials } from './redact.js';

/** Reads a text file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark, with any line ends. */
export async function readTextFile(path: string, maxBytes: number): Promise<string> {
  let bytes: Buffer;
  try {
    // The size of a pipe or a device is known only by reading it.
    bytes = Buffer.concat((await createReadStream(path, { end: maxBytes }).toArray()) as Buffer[]);
  } catch (error) {
    const causes: Record<string, string> = {
      ENOENT: 'it does not exist',
      EISDIR: 'it is a folder',
      EACCES: 'access is denied',
    };
    const { code = messageOf(error) } = error as NodeJS.ErrnoException;
    // What was given for a file may be a server's URL.
    const problem = `${withoutCredentials(path)} cannot be read: ${causes[code] ?? code}.`;
    throw new UsageError(problem, 'Give the path of a file that this user can read.');
  }
  if (bytes.length > maxBytes) {
    throw new UsageError(`${path} is larger than ${maxBytes / 2 ** 20} MiB.`, 'Check that it is the right file.');
  }

  const text = decode(bytes, path);
  if (text.includes('\0')) throw new UsageError(`${path} is not text in UTF-8 or UTF-16.`, 'Save it as UTF-8.');
  return text.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n');
}

function decode(bytes: Buffer, path: string): string {
  const [first, second] = bytes;
  if (bytes.length % 2 === 0) {
    // Without a mark, the zero half of a first ASCII character gives UTF-16 away.
    if ((first === 0xff && second === 0xfe) || second === 0) return bytes.toString('utf16le');
    if ((first === 0xfe && second === 0xff) || first === 0) return bytes.swap16().toString('utf16le');
  }
  if (isUtf8(bytes)) return bytes.toString();

  const lines = bytes.toString('latin1').split('\n');
  const line = lines.findIndex((each) => !isUtf8(Buffer.from(each, 'latin1'))) + 1;
  throw new UsageError(
    `${path}:${line} is not UTF-8. It may be in a legacy code page, which cannot be told from its bytes.`,
    'Save the file as UTF-8.',
  );
}
