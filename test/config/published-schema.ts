import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { parse } from 'yaml';

export const publishedSchema = JSON.parse(readFileSync(new URL('../../pipeline.schema.json', import.meta.url), 'utf8'));

const validate = new Ajv().compile(publishedSchema);

/** What an editor would mark in this YAML. */
export function schemaFaults(content: string) {
  return validate(parse(content, { merge: true })) ? [] : validate.errors;
}
