import { isPair, isScalar, isSeq, visit, type Document, type Scalar } from 'yaml';
import { UsageError } from '../support/errors.js';

const maxValueLength = 2_000;
const listKey = /^(table|id|columns|exclude|include|order): $/;

/**
 * Inside `{ }` and `[ ]`, YAML ends an unquoted value at the first comma, also one in the parentheses or quotes of
 * SQL. The pieces then get errors that make no sense, or none.
 * @param placeOf names an offset in the text
 */
export function refuseSplitValues(document: Document, text: string, locationOf: (offset: number) => string): void {
  visit(document, {
    Scalar(role, node, ancestors) {
      const parent = ancestors.at(-1);
      const holder = isPair(parent) ? ancestors.at(-2) : parent;
      const isInFlow = holder !== undefined && 'flow' in holder && holder.flow === true;
      if (role === 'key' || node.type !== 'PLAIN' || !isInFlow) return;
      // Elsewhere a value can be a secret, and must not be shown.
      const [section] = ancestors.filter((each) => isPair(each));
      if (!isScalar(section?.key) || section.key.value !== 'indexes') return;

      const whole = wholeValueOf(node, text, isSeq(holder));
      if (whole === undefined) return;
      const key = isPair(parent) ? `${String(parent.key)}: ` : '';
      throw new UsageError(
        `${locationOf(node.range?.[0] ?? 0)} has a comma in an unquoted value. Inside { } and [ ], YAML splits a value there.`,
        listKey.test(key) ? `Write a list: ${key}[${whole}]` : `Put it in quotes: ${key}${JSON.stringify(whole)}`,
      );
    },
  });
}

/** @returns the value as it was meant, if YAML has ended it at a comma that is a part of it */
function wholeValueOf({ range }: Scalar, text: string, isListed: boolean): string | undefined {
  const [start = 0, end = 0] = range ?? [];
  const rest = text.slice(start, start + maxValueLength);
  // As in `split: ,`
  if (start === end) return /^\s*,\s*[,}]/.test(rest) && /split:\s*$/.test(text.slice(0, start)) ? ',' : undefined;
  if (!/^\s*,/.test(text.slice(end, end + maxValueLength))) return undefined;

  let depth = 0;
  for (const { 0: token, index } of rest.matchAll(/'[^'\n]*'|"[^"\n]*"|`[^`\n]*`|[(),\]}]/g)) {
    if (token === '(') depth++;
    else if (token === ')') depth--;
    else if (token === ']' || token === '}' || (token === ',' && depth === 0)) {
      // After a comma in a section comes a key with its colon. Anything else goes on with the value, as in `order: a,
      // b`.
      if (token === ',' && !isListed && /^,\s*[^\s:,{}'"#][^:,{}\n]*[,}]/.test(rest.slice(index))) continue;
      const whole = rest.slice(0, index).trimEnd();
      return depth === 0 && whole.length > end - start ? whole.replace(/\s*\n\s*/g, ' ') : undefined;
    }
  }
  return undefined;
}
