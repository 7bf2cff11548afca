import { LosslessNumber } from 'lossless-json';

/** As lossless-json's `parse`, which needs gigabytes for the largest answers here. */
export function parse(json: string): unknown {
  const wrapped = json.replace(
    /("[^"\\]*(?:\\.[^"\\]*)*")|[-\d][-+.\deE]*/g,
    (number, text) => text ?? `{"#digits":"${number}"}`,
  );
  return JSON.parse(wrapped, (_, value) =>
    value?.['#digits'] === undefined ? value : new LosslessNumber(value['#digits']),
  );
}
