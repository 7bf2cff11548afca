// How a command gets its user's consent to what the brake has stopped: from --accept, or by asking on a terminal.
import { Option } from 'commander';
import { createInterface } from 'node:readline/promises';
import type { AcceptResult, IndexDecision } from '../operations/engine.js';
import type { Status } from '../operations/status/status.js';
import { RowtideError, UsageError } from '../support/errors.js';
import { printable } from '../support/printable.js';
import { oneLine } from './format.js';

export interface ConsentFlags {
  accept?: boolean;
}

/** The pipeline, in this process or another. */
export interface Decider extends ConsentFlags {
  /** Those that concern the command. */
  open(): Promise<IndexDecision[]>;
  carryOut(decision: IndexDecision): Promise<AcceptResult>;
  signal: AbortSignal;
}

export function acceptOption(): Option {
  return new Option('--accept', 'go ahead even if that deletes or overwrites much of an index');
}

export function decisionsIn({ indexes }: Status, test: (index: Status['indexes'][number]) => boolean): IndexDecision[] {
  return indexes.filter(test).flatMap(({ name, decision }) => (decision ? { index: name, ...decision } : []));
}

/**
 * Runs a command, and runs it again if it has failed on decisions to which the user consents.
 * @param resultOf gives the command's result where accepting has carried the command out
 */
export async function withConsent<T>(
  decider: Decider,
  command: () => Promise<T>,
  resultOf?: (accepted: AcceptResult) => T | undefined,
): Promise<T> {
  for (;;) {
    try {
      return await command();
    } catch (error) {
      const mayConsent = decider.accept === true || (process.stdin.isTTY && process.stderr.isTTY);
      if (!mayConsent || decider.signal.aborted || !(error instanceof RowtideError) || error instanceof UsageError)
        throw error;
      let accepted: AcceptResult | undefined;
      for (const decision of await decider.open()) {
        if (!decider.accept && !(await isMeant(decision, decider.signal))) throw error;
        accepted = await decider.carryOut(decision);
      }
      if (!accepted) throw error;
      const result = resultOf?.(accepted);
      if (result !== undefined) return result;
    }
  }
}

/** @throws if any of them is open */
export function refuseOpen(decisions: IndexDecision[]): void {
  if (decisions.length === 0) return;
  throw new RowtideError(
    decisions.map(({ index, problem }) => `Index ${index} needs a decision: ${problem}`).join('\n'),
    decisions.map(({ fix }) => fix).join('\n'),
  );
}

/** The end of the input means no. */
async function isMeant({ index, problem }: IndexDecision, signal: AbortSignal): Promise<boolean> {
  // With the terminal left as it is, Ctrl-C interrupts the command as at any other time.
  const lines = createInterface({ input: process.stdin, terminal: false, signal });
  process.stderr.write(printable(`Index ${index} needs a decision: ${oneLine(problem)}\nGo ahead? [y/N] `));
  try {
    for await (const line of lines) return /^\s*y(es)?\s*$/i.test(line);
    process.stderr.write('\n');
    return false;
  } finally {
    lines.close();
  }
}
