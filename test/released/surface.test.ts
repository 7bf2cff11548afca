import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { Fixture } from './fixture.js';
import { commandLinesOf, fileKeysOf } from './surface/commands.js';
import { newlyNeeded, typesOf } from './surface/types.js';

const checkout = fileURLToPath(new URL('../..', import.meta.url));

describe.each(Fixture.having('types.txt'))('what $release offered', (fixture) => {
  const goneFrom = (current: string[], name: string) =>
    fixture.readLines(name).filter((line) => !current.includes(line));

  it('is still exported, and needs no further argument', () => {
    const current = typesOf(checkout);
    expect(goneFrom(current, 'types.txt')).toEqual([]);
    expect(newlyNeeded(fixture.readLines('types.txt'), current)).toEqual([]);
  });

  it('is still a command or a flag', async () => {
    expect(goneFrom(await commandLinesOf(checkout), 'commands.txt')).toEqual([]);
  });

  it('is still taken in a pipeline file', () => {
    expect(goneFrom(fileKeysOf(checkout), 'file-keys.txt')).toEqual([]);
  });
});

it('tells a new argument that is needed from one that is optional, and from a new call', () => {
  const released = ['a.f(): void', 'a.f(0).x: string', 'a.Options.x: string'];
  const added = [
    'a.f(0).y: number',
    'a.f(1): string',
    'a.f(0).z: string',
    'a.f(0).z: undefined',
    'a.Options.y: string',
  ];
  const newCall = ['a.g(): void', 'a.g(0): string'];
  expect(newlyNeeded(released, [...released, ...added, ...newCall])).toEqual(['a.f(0).y', 'a.f(1)', 'a.Options.y']);
});
