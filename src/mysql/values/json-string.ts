import { isUtf8 } from 'node:buffer';
import { backslash, quotationMark } from '../../support/ascii.js';
import { Bytes } from '../../support/bytes.js';

const escapes = Array.from({ length: 0x80 }, (_, code) =>
  Bytes.of(JSON.stringify(String.fromCharCode(code)).slice(1, -1)),
);
const maxRememberedBytes = 1 << 20;

/** Values come by the hundred from one buffer, which one view then serves. */
let remembered = new Bytes();

/**
 * Adds what `JSON.stringify` would make of the text, without decoding it.
 * @returns false, having added nothing, unless it is well-formed UTF-8
 */
export function writeJsonString(bytes: Buffer, start: number, end: number, out: Bytes): boolean {
  const source = bytes === remembered.buffer ? remembered : new Bytes(bytes);
  if (source.length <= maxRememberedBytes) remembered = source;
  const { length } = out;
  const from = source.view;
  let allBits = 0;
  out.byte(quotationMark);
  for (let at = start; at < end; at++) {
    out.reserve(end - at);
    const { view } = out;
    let to = out.length;
    for (; at + 4 <= end; at += 4, to += 4) {
      const word = from.getInt32(at, true);
      if (anyNeedsEscape(word)) break;
      allBits |= word;
      view.setInt32(to, word, true);
    }
    for (; at < end; at++, to++) {
      const byte = from.getUint8(at);
      if (byte < 0x20 || byte === quotationMark || byte === backslash) break;
      allBits |= byte;
      view.setUint8(to, byte);
    }
    out.length = to;
    if (at < end) out.append(escapes[from.getUint8(at)]!);
  }
  out.byte(quotationMark);
  if ((allBits & 0x80808080) === 0 || isUtf8(source.range(start, end))) return true;
  out.length = length;
  return false;
}

/** Tests four bytes at once. Subtracting sets the top bit of a byte that was smaller, and `^` makes an equal one 0. */
function anyNeedsEscape(word: number): boolean {
  const borrows = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
  return (borrows & ~word & 0x80808080) !== 0;
}
