import { minus, point, zero } from '../../support/ascii.js';
import type { Print } from '../values/conversion.js';
import { BinlogError } from './events.js';

// Nine digits take four bytes, and what is left over on either side of the point takes as few as it can.
const groupDigits = 9;
const bytesForDigits = [0, 1, 1, 2, 2, 3, 3, 4, 4, 4];

function groupsOf(digits: number): number[] {
  const whole = Array<number>(Math.floor(digits / groupDigits)).fill(groupDigits);
  return digits % groupDigits === 0 ? whole : [...whole, digits % groupDigits];
}

export function decimalBytes(digits: number, scale: number): number {
  return [...groupsOf(digits - scale), ...groupsOf(scale)].reduce((sum, group) => sum + bytesForDigits[group]!, 0);
}

/** Adds the digits that SELECT prints. */
export function decimalPrinter(digits: number, scale: number): Print {
  const wholeGroups = groupsOf(digits - scale).reverse();
  const groups = [...wholeGroups, ...groupsOf(scale)];
  const limits = groups.map((group) => 10 ** group);

  return (bytes, start, _end, out) => {
    // The first bit is set for a positive number, and a negative one has every bit inverted.
    const inversion = bytes[start]! & 0x80 ? 0 : 0xff;
    let offset = start;
    if (inversion !== 0) out.byte(minus);
    const first = out.length;
    let isZero = true;
    for (let ordinal = 0; ordinal < groups.length; ordinal++) {
      const group = groups[ordinal]!;
      let value = 0;
      for (const end = offset + bytesForDigits[group]!; offset < end; offset++) {
        value = value * 256 + (bytes[offset]! ^ inversion ^ (offset === start ? 0x80 : 0));
      }
      if (value >= limits[ordinal]!) throw new BinlogError('damaged', 'a DECIMAL has too many digits');
      if (value !== 0) isZero = false;
      if (ordinal === wholeGroups.length) {
        if (out.length === first) out.byte(zero);
        out.byte(point);
      }
      if (out.length > first) out.digits(value, group);
      else if (value !== 0) out.digits(value);
    }
    if (out.length === first) out.byte(zero);
    if (inversion !== 0 && isZero) out.buffer.copyWithin(first - 1, first, out.length--);
  };
}
