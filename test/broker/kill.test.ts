import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Broker } from '../../src/broker/index.js';
import { startChild } from './support/child.js';
import { eventually, scratchDir } from './support/harness.js';

// As in the program.
const groups = 7;
const isPoison = (n: number): boolean => n % 41 === 0;

async function readAll(broker: Broker, consumerGroup: string, topic: string): Promise<number[]> {
  await broker.createConsumerGroup(consumerGroup, { ordered: true });
  const numbers: number[] = [];
  await broker.pushConsumer({
    consumerGroup,
    subscriptions: { [topic]: '*' },
    listener: ({ body }) => (numbers.push(Number(String(body))), 'SUCCESS'),
  });
  await broker.settled(consumerGroup);
  return numbers;
}

/** Within a run a group goes on step by step. After a kill it may go back, but never to what was on disk as done. */
function findDisorder(journal: string[][]): string[] {
  const faults: string[] = [];
  const highest = Array.from({ length: groups }, (_, group) => group - groups);
  const durable = [...highest];
  let previous: (number | undefined)[] = [];
  for (const [event, text] of journal) {
    const n = Number(text);
    const group = n % groups;
    if (event === 'opened') previous = [];
    if (event === 'acked') durable[group] = n;
    if (event !== 'got') continue;
    if (n <= durable[group]!) faults.push(`${n} came after ${durable[group]} was acknowledged`);
    if (n < (previous[group] ?? 0)) faults.push(`${n} came after ${previous[group]}`);
    if (n > (previous[group] ?? highest[group]!) + groups) faults.push(`${n} came before its turn`);
    previous[group] = n;
    highest[group] = Math.max(highest[group]!, n);
  }
  return faults;
}

test('SIGKILL loses no acknowledged send, and puts no group out of order', async () => {
  const scratch = scratchDir();
  const [dir, journalFile] = [join(scratch, 'broker'), join(scratch, 'journal')];
  for (const delayMs of [0, 7, 31, 3, 90, 15]) {
    const child = startChild('produce-and-consume', [dir, journalFile]);
    await eventually(() => expect(child.lines, child.errors()).toEqual(['busy']));
    await sleep(delayMs);
    child.process.kill('SIGKILL');
    expect(await child.ended, child.errors()).toBeNull();
  }
  const journal = readFileSync(journalFile, 'utf8')
    .split('\n')
    .map((line) => line.split(' '));
  const numbersOf = (wanted: string): number[] =>
    journal.filter(([event]) => event === wanted).map(([, n]) => Number(n));

  const broker = await Broker.open({ dir });
  onTestFinished(() => broker.close());
  const stored = await readAll(broker, 'audit', 't');
  const count = Number(broker.readState('next'));
  expect(count).toBeGreaterThan(Math.max(...numbersOf('sent')));
  expect(stored.toSorted((a, b) => a - b)).toEqual([...Array(count).keys()]);

  const dead = await readAll(broker, 'undertaker', '%DLQ%g');
  const left = await readAll(broker, 'g', 't');
  expect(findDisorder([...journal, ['opened'], ...left.map((n) => ['got', String(n)])])).toEqual([]);
  expect(new Set([...numbersOf('got'), ...left]).size).toBe(count);
  expect([...dead, ...left.filter(isPoison)].sort()).toEqual(stored.filter(isPoison).sort());
  expect(Math.min(numbersOf('acked').length, dead.length, left.length)).toBeGreaterThan(0);
});
