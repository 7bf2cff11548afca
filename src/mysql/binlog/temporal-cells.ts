import { colon, minus, point, timeMark, zoneMark } from '../../support/ascii.js';
import type { Bytes } from '../../support/bytes.js';
import type { Print } from '../values/conversion.js';

const secondsPerDay = 86_400;

function writeDate(out: Bytes, year: number, month: number, day: number): void {
  out.digits(year, 4);
  out.byte(minus);
  out.digits(month, 2);
  out.byte(minus);
  out.digits(day, 2);
}

function writeClock(out: Bytes, hours: number, minutes: number, seconds: number): void {
  out.digits(hours, 2);
  out.byte(colon);
  out.digits(minutes, 2);
  out.byte(colon);
  out.digits(seconds, 2);
}

function writeDuration(out: Bytes, seconds: number): void {
  writeClock(out, Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60);
}

/** Of a clock written as the decimal number hhmmss. */
function writeDecimalClock(out: Bytes, clock: number): void {
  writeClock(out, Math.floor(clock / 10_000), Math.floor(clock / 100) % 100, clock % 100);
}

/** Of a clock packed as hours, six bits of minutes and six bits of seconds. */
export function writePackedClock(out: Bytes, clock: number): void {
  writeClock(out, clock >>> 12, (clock >> 6) & 63, clock & 63);
}

/** Of a day packed as year * 13 + month, and five bits of the day. */
export function writePackedDate(out: Bytes, date: number): void {
  writeDate(out, Math.floor((date >>> 5) / 13), (date >>> 5) % 13, date & 31);
}

/** `fraction` is in units of the last declared digit. */
export function writeFraction(out: Bytes, fraction: number, scale: number): void {
  if (scale === 0) return;
  out.byte(point);
  out.digits(fraction, scale);
}

function writeTimestamp(out: Bytes, seconds: number, fraction: number, scale: number): void {
  const date = new Date(seconds * 1000);
  if (seconds === 0 && fraction === 0) writeDate(out, 0, 0, 0);
  else writeDate(out, date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate());
  out.byte(timeMark);
  writeDuration(out, seconds % secondsPerDay);
  writeFraction(out, fraction, scale);
  out.byte(zoneMark);
}

// Fractions are stored two digits to a byte, so an odd scale stores one digit more than it declares.
function readFraction(bytes: Buffer, start: number, scale: number): number {
  return scale === 0 ? 0 : Math.floor(bytes.readUIntBE(start, (scale + 1) >> 1) / (scale & 1 ? 10 : 1));
}

export const printDate: Print = (bytes, start, _end, out) => {
  const date = bytes.readUIntLE(start, 3);
  writeDate(out, date >> 9, (date >> 5) & 15, date & 31);
};

export function datetimePrinter(scale: number): Print {
  return (bytes, start, _end, out) => {
    writePackedDate(out, (bytes.readUIntBE(start, 3) & 0x7fffff) >> 1);
    out.byte(timeMark);
    writePackedClock(out, bytes.readUIntBE(start + 2, 3) & 0x1ffff);
    writeFraction(out, readFraction(bytes, start + 5, scale), scale);
  };
}

export function timestampPrinter(scale: number): Print {
  return (bytes, start, _end, out) =>
    writeTimestamp(out, bytes.readUInt32BE(start), readFraction(bytes, start + 4, scale), scale);
}

export function timePrinter(scale: number): Print {
  const fractionBytes = (scale + 1) >> 1;
  const second = 256 ** fractionBytes;
  return (bytes, start, _end, out) => {
    // The clock and its fraction are one number with one sign.
    const signed = bytes.readUIntBE(start, 3 + fractionBytes) - 0x800000 * second;
    const time = Math.abs(signed);
    if (signed < 0) out.byte(minus);
    writePackedClock(out, Math.floor(time / second));
    writeFraction(out, Math.floor((time % second) / (scale & 1 ? 10 : 1)), scale);
  };
}

/**
 * The formats from before MySQL 5.6 and MariaDB 10.1, which upgraded tables keep. Only MariaDB's have fractions,
 * and its table maps do not say how long those are, so the scale comes from the table.
 */
export const oldTemporalFormats = {
  'old datetime': { bytesByScale: [8, 6, 6, 7, 7, 7, 8], printer: oldDatetimePrinter },
  'old timestamp': { bytesByScale: [4, 5, 5, 6, 6, 7, 7], printer: oldTimestampPrinter },
  'old time': { bytesByScale: [3, 4, 4, 5, 5, 5, 6], printer: oldTimePrinter },
};

function oldDatetimePrinter(scale: number): Print {
  return (bytes, start, end, out) => {
    if (scale === 0) {
      const digits = Number(bytes.readBigUInt64LE(start));
      const date = Math.floor(digits / 1e6);
      writeDate(out, Math.floor(date / 10_000), Math.floor(date / 100) % 100, date % 100);
      out.byte(timeMark);
      return writeDecimalClock(out, digits % 1e6);
    }
    const ticks = BigInt(`0x${bytes.toString('hex', start, end)}`);
    const second = BigInt(10 ** scale);
    const seconds = Number(ticks / second);
    writePackedDate(out, Math.floor(seconds / secondsPerDay));
    out.byte(timeMark);
    writeDuration(out, seconds % secondsPerDay);
    writeFraction(out, Number(ticks % second), scale);
  };
}

function oldTimestampPrinter(scale: number): Print {
  if (scale === 0) return (bytes, start, _end, out) => writeTimestamp(out, bytes.readUInt32LE(start), 0, 0);
  return (bytes, start, end, out) =>
    writeTimestamp(out, bytes.readUInt32BE(start), bytes.readUIntBE(start + 4, end - start - 4), scale);
}

function oldTimePrinter(scale: number): Print {
  const second = 10 ** scale;
  const zero = 839 * 3600 * second;
  return (bytes, start, end, out) => {
    const signed = scale === 0 ? bytes.readIntLE(start, 3) : bytes.readUIntBE(start, end - start) - zero;
    const time = Math.abs(signed);
    if (signed < 0) out.byte(minus);
    if (scale === 0) writeDecimalClock(out, time);
    else writeDuration(out, Math.floor(time / second));
    writeFraction(out, time % second, scale);
  };
}
