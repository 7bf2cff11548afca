import { z } from 'zod';
import { pipelineSchema, spelledFlags } from '../src/config/schema.js';

type JsonSchema = z.core.JSONSchema.BaseSchema;

const variable = { type: 'string', pattern: '\\$\\{' } as const;
const anyCase = (word: string): string => word.replace(/./g, (letter) => `[${letter}${letter.toUpperCase()}]`);

/** The other ways in which a file can spell a value of this type. */
function spellingsOf({ type, enum: values, minLength }: JsonSchema): JsonSchema[] {
  if (type === 'integer') return [{ type: 'string', pattern: '^\\s*-?\\d+\\s*$' }, variable];
  if (type === 'boolean') {
    return [{ type: 'string', pattern: `^(${[...spelledFlags.keys()].map(anyCase).join('|')})$` }, variable];
  }
  if (values) return [variable];
  // Names have a least length, and secrets, which have to be strings, have none.
  return minLength === undefined ? [] : [{ type: 'number' }];
}

/** The JSON Schema of a pipeline file as it is written, before its variables are replaced. */
export function pipelineJsonSchema(): JsonSchema {
  const widened = (_: string, value: unknown): unknown => {
    if (typeof value !== 'object' || value === null || !('type' in value)) return value;
    const { description, ...strict } = value as JsonSchema;
    const others = spellingsOf(strict);
    return others.length === 0 ? value : { description, anyOf: [strict, ...others] };
  };
  const strict = z.toJSONSchema(pipelineSchema, { target: 'draft-7', io: 'input' });
  return { title: 'Rowtide pipeline', ...(JSON.parse(JSON.stringify(strict), widened) as JsonSchema) };
}
