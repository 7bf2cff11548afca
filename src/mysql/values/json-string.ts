import { isUtf8 } from 'node:buffer';
import { Bytes } from '../../support/bytes.js';

const quotationMark = 0x22;
const escapes = Array.from({ length: 0x80 }, (_, code) =>
  Bytes.of(JSON.stringify(String.fromCharCode(code)).slice(1, -1)),
);
const needsEscape = Uint8Array.from({ length: 0x100 }, (_, code) => Number((escapes[code]?.length ?? 1) > 1));

/**
 * Adds what `JSON.stringify` would make of the text, without decoding it.
 * @returns false, having added nothing, unless it is well-formed UTF-8
 */
export function writeJsonString(bytes: Buffer, start: number, end: number, out: Bytes): boolean {
  const { length } = out;
  let allBits = 0;
  out.byte(quotationMark);
  for (let at = start; at < end; at++) {
    out.reserve(end - at);
    const { buffer } = out;
    let to = out.length;
    for (; at < end; at++) {
      const byte = bytes[at]!;
      if (needsEscape[byte] === 1) break;
      allBits |= byte;
      buffer[to++] = byte;
    }
    out.length = to;
    if (at < end) out.append(escapes[bytes[at]!]!);
  }
  out.byte(quotationMark);
  if (allBits < 0x80 || isUtf8(bytes.subarray(start, end))) return true;
  out.length = length;
  return false;
}
