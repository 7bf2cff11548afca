import type { z } from 'zod';
import { UsageError } from '../support/errors.js';
import { manualPage } from '../support/package-file.js';
import { didYouMean } from '../support/suggest.js';
import { keysByLocation } from './schema.js';
import type { KeyPath, RawFile } from './yaml-file.js';

const maxShownFaults = 10;
const kindNames: Record<string, string> = {
  object: 'a section of keys',
  record: 'a section of keys',
  array: 'a list',
  string: 'text',
  int: 'a whole number',
  number: 'a whole number',
  boolean: 'true or false',
};

/** What other tools call our keys. */
const synonyms = new Map(
  Object.entries({
    source: ['mysql', 'database', 'input'],
    sink: ['elasticsearch', 'opensearch', 'output', 'target', 'destination'],
    indexes: ['indices', 'tables', 'rules'],
    tls: ['ssl'],
    columns: ['fields', 'include', 'select'],
    where: ['filter', 'condition'],
    embed: ['join', 'joins', 'children'],
    id: ['key', 'primaryKey', 'primary_key'],
  }).flatMap(([ours, theirs]) => theirs.map((name) => [name, ours])),
);
const urlParts = /^(hosts?|port|user(name)?|pass(word)?|database|nodes?)$/;

/** Checks the form of a pipeline. No message repeats a value, since any of them may be a secret. */
export function validate<Sections>(schema: z.ZodType<Sections>, file: RawFile): Sections {
  const result = schema.safeParse(file.value, { error: describe, reportInput: true });
  if (result.success) return result.data;

  const issues = result.error.issues.flatMap((issue) => innermost(issue, []));
  const unknown = issues.flatMap((issue) =>
    issue.code === 'unrecognized_keys' ? issue.keys.map((key) => ({ key, issue })) : [],
  );
  // A misspelt key is also a missing one, and once is enough.
  const faults =
    unknown.length > 0
      ? unknown.slice(0, maxShownFaults).map(({ key, issue: { path, message } }) => {
          return `${file.at([...path, key])} is not a known key.${hintFor(key, message.split(', '))}`;
        })
      : issues
          .slice(0, maxShownFaults)
          .map(({ path, input, message }) => `${file.at(path)} ${input === undefined ? 'is missing.' : message}`);
  throw new UsageError(faults.join('\n'), `Correct the pipeline file. ${manualPage('pipeline-file')} lists its keys.`);
}

function hintFor(key: string, known: string[]): string {
  if (known.includes('url') && urlParts.test(key)) return ' It is a part of url.';
  const ours = synonyms.get(key) ?? '';
  if (known.includes(ours)) return ` Did you mean ${ours}?`;
  const locations = Object.entries(keysByLocation).flatMap(([location, keys]) => (keys.includes(key) ? location : []));
  if (locations.length > 0) return ` It belongs ${locations.join(' or ')}: check its indentation.`;
  return didYouMean(key, known) || ` Those here are ${known.join(', ')}.`;
}

/** Of a value that fits no form, gives the faults of the form that it was evidently meant to have. */
function innermost(issue: z.core.$ZodIssue, outer: KeyPath): z.core.$ZodIssue[] {
  const path = [...outer, ...issue.path];
  const isNear = (issues: z.core.$ZodIssue[]): boolean =>
    issues.every((each) => each.path.length > 0 || each.code === 'unrecognized_keys');
  const near = issue.code === 'invalid_union' ? issue.errors.filter(isNear) : [];
  return near.length === 1 ? near.flat().flatMap((each) => innermost(each, path)) : [{ ...issue, path }];
}

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type': {
      const wanted = `has to be ${kindNames[issue.expected] ?? issue.expected}.`;
      if (issue.input === null) return `is empty, and ${wanted}`;
      return issue.expected === 'string' && typeof issue.input !== 'object' ? `${wanted} Put it in quotes.` : wanted;
    }
    case 'too_small':
      return ['number', 'int'].includes(issue.origin) ? `has to be at least ${issue.minimum}.` : 'is empty.';
    case 'too_big':
      return `has to be at most ${issue.maximum}.`;
    case 'invalid_value':
      return `has to be one of ${issue.values.join(', ')}.`;
    default:
      return undefined;
  }
}
