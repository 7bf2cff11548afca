import iconv from 'iconv-lite';
import { isAscii } from 'node:buffer';
import type { CodePageDefinition } from './code-pages.js';

const unassigned = 0xffff;
const questionMark = 0x3f;
const thirdPlane = { lead: 0x8f, first: 0x10000 };

/** A legacy character set as a table from its codes to UTF-16 units, which is built at its first use. */
export class CodePage {
  private readonly lengths = new Uint8Array(256).fill(1);
  private readonly units: Uint16Array;
  private readonly keepsAscii: boolean;
  private usualCodes: Map<number, number> | undefined;

  constructor(private readonly definition: CodePageDefinition) {
    const { leads = [], hasThirdPlane, unassigned: gaps = [], changes = {} } = definition;
    for (const [first, last] of leads) this.lengths.fill(2, first, last + 1);
    if (hasThirdPlane) this.lengths[thirdPlane.lead] = 3;
    this.units = new Uint16Array(hasThirdPlane ? 0x20000 : leads.length > 0 ? 0x10000 : 0x100).fill(unassigned);

    this.fillFromLibrary();
    for (const gap of gaps) {
      const [first, last] = typeof gap === 'number' ? [gap, gap] : gap;
      this.units.fill(unassigned, first, last + 1);
    }
    for (const [first, text] of Object.entries(changes)) {
      for (let ordinal = 0; ordinal < text.length; ordinal++)
        this.units[Number(first) + ordinal] = text.charCodeAt(ordinal);
    }
    this.keepsAscii = this.units.subarray(0, 0x80).every((unit, code) => unit === code);
  }

  decode(bytes: Buffer, start: number, end: number): string {
    if (this.keepsAscii && isAscii(bytes.subarray(start, end))) return bytes.toString('latin1', start, end);
    const output = Buffer.allocUnsafe(2 * (end - start));
    let written = 0;
    for (let offset = start; offset < end;) {
      let code = bytes[offset]!;
      const length = offset + this.lengths[code]! > end ? 1 : this.lengths[code]!;
      offset += length;
      if (length > 1) code = (length === 3 ? thirdPlane.first : 0) + bytes.readUInt16BE(offset - 2);
      const unit = this.units[code]!;
      written = output.writeUInt16LE(unit === unassigned ? questionMark : unit, written);
    }
    return output.toString('utf16le', 0, written);
  }

  encode(text: string): Buffer | undefined {
    const bytes: number[] = [];
    for (let ordinal = 0; ordinal < text.length; ordinal++) {
      const code = this.usualCodeOf(text.charCodeAt(ordinal));
      if (code === undefined) return undefined;
      bytes.push(...bytesOf(code));
    }
    return Buffer.from(bytes);
  }

  /** Among the codes for one character, the one that the library writes, or else the lowest. */
  private usualCodeOf(unit: number): number | undefined {
    if (!this.usualCodes) {
      this.usualCodes = new Map();
      for (const [code, found] of this.units.entries()) {
        if (found === unassigned) continue;
        const isWritten = (): boolean =>
          iconv.encode(String.fromCharCode(found), this.definition.base).equals(Buffer.from(bytesOf(code)));
        if (!this.usualCodes.has(found) || isWritten()) this.usualCodes.set(found, code);
      }
    }
    return this.usualCodes.get(unit);
  }

  private fillFromLibrary(): void {
    const decoder = iconv.getDecoder(this.definition.base);
    for (let code = 0; code < this.units.length; code++) {
      const bytes = bytesOf(code);
      if (this.lengths[bytes[0]!] !== bytes.length) continue;
      const text = decoder.write(Buffer.from(bytes)) + (decoder.end() ?? '');
      if (text.length === 1 && text !== '\ufffd') this.units[code] = text.charCodeAt(0);
    }
  }
}

function bytesOf(code: number): number[] {
  if (code < 0x100) return [code];
  const pair = [(code >> 8) & 0xff, code & 0xff];
  return code < thirdPlane.first ? pair : [thirdPlane.lead, ...pair];
}
