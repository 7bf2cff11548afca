import type { z } from 'zod';
import { UsageError } from '../../support/errors.js';
import { pipelineSchema, type PipelineSections } from './schema.js';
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

/** Checks the form of a pipeline. No message repeats a value, since any of them may be a secret. */
export function validate(value: unknown, file: RawFile): PipelineSections {
  const result = pipelineSchema.safeParse(value, { error: describe, reportInput: true });
  if (result.success) return result.data;

  const issues = result.error.issues.flatMap((issue) => innermost(issue, []));
  const unknown = issues.filter(({ code }) => code === 'unrecognized_keys');
  // A misspelt key is also a missing one, and once is enough.
  const faults = (unknown.length > 0 ? unknown : issues).slice(0, maxShownFaults).map((issue) => {
    const keys = issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0] ?? ''] : issue.path;
    const isMissing = issue.code !== 'unrecognized_keys' && issue.input === undefined;
    return `${file.at(keys)} ${isMissing ? 'is missing.' : issue.message}`.replace(/\/\/.*@/, '//***@');
  });
  throw new UsageError(faults.join('\n'), 'Correct the pipeline file. docs/pipeline-file.md lists its keys.');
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
    case 'invalid_type':
      return `${issue.input === null ? 'is empty, and ' : ''}has to be ${kindNames[issue.expected] ?? issue.expected}.`;
    case 'too_small':
      return issue.origin === 'number' ? `has to be at least ${issue.minimum}.` : 'is empty.';
    case 'too_big':
      return `has to be at most ${issue.maximum}.`;
    case 'invalid_value':
      return `has to be one of ${issue.values.join(', ')}.`;
    default:
      return undefined;
  }
}
