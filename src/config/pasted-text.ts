import { UsageError } from '../support/errors.js';

const marks = [
  { pattern: /^```/m, problem: 'is a code fence of Markdown', fix: 'Remove the lines that begin with ```.' },
  {
    // In the indentation or next to a key's sign, where a parser takes it for a part of the key.
    pattern: /^ *(?:[\w-]+(?::| ?=|(?=.[:=])))?[\u00a0\u2000-\u200b\u202f\u3000]/m,
    problem: 'has a no-break or other special space',
    fix: 'Replace it with a plain space.',
  },
];

/** Names what comes along with text that is copied from a web page, and would get a baffling error from a parser. */
export function refusePastingMarks(text: string, file: string): void {
  for (const { pattern, problem, fix } of marks) {
    const offset = text.search(pattern);
    if (offset >= 0) throw new UsageError(`${file}:${text.slice(0, offset).split('\n').length} ${problem}.`, fix);
  }
}
