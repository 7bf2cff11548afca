const whole = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const rounded = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
const clock = new Intl.DateTimeFormat('en-GB', { timeStyle: 'medium' });
const calendar = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'medium' });

export function count(value: number, noun?: string): string {
  const number = whole.format(value);
  return noun === undefined ? number : `${number} ${noun}${number === '1' ? '' : 's'}`;
}

/** As in `1.25K`. */
export function short(value: number): string {
  return rounded.format(value);
}

export function duration(seconds: number): string {
  if (seconds > 0 && seconds < 1) return `${Math.ceil(seconds * 1000)} ms`;
  const [size, unit] = seconds < 120 ? [1, 's'] : seconds < 7200 ? [60, 'min'] : [3600, 'h'];
  const value = seconds / size;
  return `${Number(value.toFixed(value < 10 ? 1 : 0))} ${unit}`;
}

export function size(bytes: number): string {
  const [unitBytes, unit] = bytes < 2 ** 30 ? [2 ** 20, 'MiB'] : [2 ** 30, 'GiB'];
  return `${Number((bytes / unitBytes).toFixed(bytes < 10 * unitBytes ? 1 : 0))} ${unit}`;
}

/** In the reader's time zone, with the date unless it is today's. */
export function time(ms: number): string {
  return (new Date(ms).toDateString() === new Date().toDateString() ? clock : calendar).format(ms);
}
