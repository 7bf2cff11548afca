type Read = (bytes: Buffer, start: number) => string;

const secondsPerDay = 86_400;
const twoDigitTexts = Array.from({ length: 100 }, (_, value) => String(value).padStart(2, '0'));

function two(value: number): string {
  return twoDigitTexts[value] ?? String(value);
}

export function dateText(year: number, month: number, day: number): string {
  return `${year < 1000 ? String(year).padStart(4, '0') : year}-${two(month)}-${two(day)}`;
}

function clockText(hours: number, minutes: number, seconds: number): string {
  return `${two(hours)}:${two(minutes)}:${two(seconds)}`;
}

function durationText(seconds: number): string {
  return clockText(Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60);
}

/** Of a clock written as the decimal number hhmmss. */
function decimalClockText(clock: number): string {
  return clockText(Math.floor(clock / 10_000), Math.floor(clock / 100) % 100, clock % 100);
}

/** Of a clock packed as hours, six bits of minutes and six bits of seconds. */
export function packedClockText(clock: number): string {
  return clockText(clock >> 12, (clock >> 6) & 63, clock & 63);
}

/** Of a day packed as year * 13 + month, and five bits of the day. */
export function packedDateText(date: number): string {
  return dateText(Math.floor((date >> 5) / 13), (date >> 5) % 13, date & 31);
}

/** `fraction` is in units of the last declared digit. */
export function fractionText(fraction: number, scale: number): string {
  return scale === 0 ? '' : `.${String(fraction).padStart(scale, '0')}`;
}

function timestampText(seconds: number, fraction: number, scale: number): string {
  const clock = `T${durationText(seconds % secondsPerDay)}${fractionText(fraction, scale)}Z`;
  if (seconds === 0 && fraction === 0) return `0000-00-00${clock}`;
  const date = new Date(seconds * 1000);
  return dateText(date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()) + clock;
}

// Fractions are stored two digits to a byte, so an odd scale stores one digit more than it declares.
function readFraction(bytes: Buffer, start: number, scale: number): number {
  return scale === 0 ? 0 : Math.floor(bytes.readUIntBE(start, (scale + 1) >> 1) / (scale & 1 ? 10 : 1));
}

export function readDate(bytes: Buffer, start: number): string {
  const date = bytes.readUIntLE(start, 3);
  return dateText(date >> 9, (date >> 5) & 15, date & 31);
}

export function datetimeReader(scale: number): Read {
  return (bytes, start) => {
    const date = (bytes.readUIntBE(start, 3) & 0x7fffff) >> 1;
    const clock = bytes.readUIntBE(start + 2, 3) & 0x1ffff;
    const fraction = fractionText(readFraction(bytes, start + 5, scale), scale);
    return `${packedDateText(date)}T${packedClockText(clock)}${fraction}`;
  };
}

export function timestampReader(scale: number): Read {
  return (bytes, start) => timestampText(bytes.readUInt32BE(start), readFraction(bytes, start + 4, scale), scale);
}

export function timeReader(scale: number): Read {
  const fractionBytes = (scale + 1) >> 1;
  const second = 256 ** fractionBytes;
  return (bytes, start) => {
    // The clock and its fraction are one number with one sign.
    const signed = bytes.readUIntBE(start, 3 + fractionBytes) - 0x800000 * second;
    const time = Math.abs(signed);
    const fraction = fractionText(Math.floor((time % second) / (scale & 1 ? 10 : 1)), scale);
    return `${signed < 0 ? '-' : ''}${packedClockText(Math.floor(time / second))}${fraction}`;
  };
}

/**
 * The formats from before MySQL 5.6 and MariaDB 10.1, which upgraded tables keep. Only MariaDB's have fractions,
 * and its table maps do not say how long those are, so the scale comes from the table.
 */
export const oldTemporalFormats = {
  'old datetime': { bytesByScale: [8, 6, 6, 7, 7, 7, 8], reader: oldDatetimeReader },
  'old timestamp': { bytesByScale: [4, 5, 5, 6, 6, 7, 7], reader: oldTimestampReader },
  'old time': { bytesByScale: [3, 4, 4, 5, 5, 5, 6], reader: oldTimeReader },
};

function oldDatetimeReader(scale: number, length: number): Read {
  return (bytes, start) => {
    if (scale === 0) {
      const digits = Number(bytes.readBigUInt64LE(start));
      const date = Math.floor(digits / 1e6);
      const day = dateText(Math.floor(date / 10_000), Math.floor(date / 100) % 100, date % 100);
      return `${day}T${decimalClockText(digits % 1e6)}`;
    }
    const ticks = BigInt(`0x${bytes.toString('hex', start, start + length)}`);
    const second = BigInt(10 ** scale);
    const seconds = Number(ticks / second);
    const clock = durationText(seconds % secondsPerDay) + fractionText(Number(ticks % second), scale);
    return `${packedDateText(Math.floor(seconds / secondsPerDay))}T${clock}`;
  };
}

function oldTimestampReader(scale: number, length: number): Read {
  if (scale === 0) return (bytes, start) => timestampText(bytes.readUInt32LE(start), 0, 0);
  return (bytes, start) => timestampText(bytes.readUInt32BE(start), bytes.readUIntBE(start + 4, length - 4), scale);
}

function oldTimeReader(scale: number, length: number): Read {
  const second = 10 ** scale;
  const zero = 839 * 3600 * second;
  return (bytes, start) => {
    const signed = scale === 0 ? bytes.readIntLE(start, 3) : bytes.readUIntBE(start, length) - zero;
    const time = Math.abs(signed);
    const clock = scale === 0 ? decimalClockText(time) : durationText(Math.floor(time / second));
    return `${signed < 0 ? '-' : ''}${clock}${fractionText(time % second, scale)}`;
  };
}
