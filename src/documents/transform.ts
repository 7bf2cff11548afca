import { isInteger, isSafeNumber, LosslessNumber, stringify } from 'lossless-json';
import { parseExactly } from '../support/exact-json.js';
import { describeThrown } from '../support/transform-error.js';

export interface TransformContext {
  index: string;
  id: string;
  database: string;
  table: string;
}

/** Returns the document to write, or null to leave it out of the index. Returning nothing keeps the one given. */
export type Transform = (document: Record<string, unknown>, context: TransformContext) => unknown;

/** A number that a double would round comes as a bigint, or as an object that keeps its digits. */
function parseNumber(digits: string): number | bigint | LosslessNumber {
  if (isSafeNumber(digits)) return Number(digits);
  return isInteger(digits) ? BigInt(digits) : new LosslessNumber(digits);
}

/**
 * The one place that calls a transform.
 * @returns what the transform gave, with its JSON, or undefined for a dropped document
 * @throws an error that holds no value of the row
 */
export async function applyTransform(
  transform: Transform,
  json: Buffer,
  context: TransformContext,
): Promise<{ document: unknown; json: Buffer } | undefined> {
  const given = json.toString();
  const document = parseExactly(given, parseNumber) as Record<string, unknown>;
  let returned: unknown;
  let result: string | undefined;
  try {
    returned = await transform(document, context);
    if (returned === null) return undefined;
    result = stringify(returned ?? document);
  } catch (error) {
    // The error has no cause, because loggers would print that.
    throw new Error(await describeThrown(error, transform, given));
  }
  if (!result?.startsWith('{')) throw new TypeError('it has to return an object, or null to drop the document');
  return { document: returned ?? document, json: Buffer.from(result) };
}
