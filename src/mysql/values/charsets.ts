import iconv from 'iconv-lite';
import { CodePage } from './code-page.js';
import { codePages } from './code-pages.js';

type Decode = (bytes: Buffer, start: number, end: number) => string;

export interface Charset {
  /** As the server converts it to Unicode. */
  decode: Decode;
  /** The same, except that different bytes give different text even where the server's conversion loses that. */
  decodeKey: Decode;
  /** The inverse of `decodeKey`. Undefined if the character set cannot hold the text. */
  encodeKey: (text: string) => Buffer | undefined;
}

const beyondBmp = /[\u{10000}-\u{10ffff}]/u;
const loneSurrogates = /\p{Surrogate}/gu;

function unicode(decode: Decode, encode: (text: string) => Buffer, range: 'bmp' | 'all'): Charset {
  return {
    decode,
    decodeKey: decode,
    encodeKey: (text) => (range === 'bmp' && beyondBmp.test(text) ? undefined : encode(text)),
  };
}

function utf8(range: 'bmp' | 'all'): Charset {
  return unicode(
    (bytes, start, end) => bytes.toString('utf8', start, end),
    (text) => Buffer.from(text),
    range,
  );
}

function wide(encoding: string, range: 'bmp' | 'all'): Charset {
  return unicode(
    // UCS-2 and UTF-32 columns accept half of a surrogate pair, which UTF-8 has no way to carry.
    (bytes, start, end) =>
      iconv.decode(bytes.subarray(start, end), encoding, { stripBOM: false }).replace(loneSurrogates, '\ufffd'),
    (text) => iconv.encode(text, encoding),
    range,
  );
}

const charsets = new Map<string, Charset>([
  ['utf8mb4', utf8('all')],
  ['utf8mb3', utf8('bmp')],
  ['ucs2', wide('utf16be', 'bmp')],
  ['utf16', wide('utf16be', 'all')],
  ['utf16le', wide('utf16le', 'all')],
  ['utf32', wide('utf32be', 'all')],
  ['gb18030', wide('gb18030', 'all')],
]);

/** By the server's name for it. Undefined for one that Rowtide cannot decode. */
export function charsetNamed(name: string): Charset | undefined {
  const definition = codePages[name];
  if (definition && !charsets.has(name)) charsets.set(name, new CodePage(definition));
  return charsets.get(name);
}
