import { expect } from 'vitest';
import type { Outcome, TestPipeline } from './rowtide.js';

/** All that a command printed, with JSON log lines as their message and fix. It has no stack trace and no secret. */
export function cleanOutput({ stdout, stderr }: Outcome) {
  expect(stdout + stderr).not.toMatch(/Pa55word|has a bug| {4}at \S|\.js:\d+/);
  const spelledOut = stderr.replace(/^\{.*\}$/gm, (line) => {
    const { msg, fix = '' } = JSON.parse(line);
    return `${msg}\n${fix}`;
  });
  return stdout + spelledOut;
}

/** Both `check` and `run` end with this status, and say these things. */
export async function expectRefusal(pipeline: TestPipeline, cause: string | RegExp, fix: string | RegExp, status = 1) {
  const outcomes = await Promise.all([pipeline.check(), pipeline.run('--until-synced', '--timeout', '60').exited]);
  for (const outcome of outcomes) {
    const output = cleanOutput(outcome);
    expect(output).toMatch(cause);
    expect(output).toMatch(fix);
    expect(outcome.code, output).toBe(status);
  }
}
