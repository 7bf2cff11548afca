import fc from 'fast-check';
import { expect, test } from 'vitest';
import { UnsettledSet } from '../../src/broker/consuming/unsettled-set.js';

const end = 5 * 4096;
const nearPageEdge = fc
  .tuple(fc.integer({ min: 1, max: 4 }), fc.integer({ min: -33, max: 33 }))
  .map(([page, by]) => page * 4096 + by);
const offset = fc.oneof(fc.nat(end - 1), nearPageEdge);
const step = fc.record({
  kind: fc.constantFrom('one', 'one', 'range', 'range', 'range', 'before', 'reload'),
  from: offset,
  to: offset,
  probe: offset,
});

test('the set of unsettled offsets agrees with an array, also when rebuilt from its changed pages', () => {
  const property = fc.property(fc.array(step, { maxLength: 20, size: 'max' }), (steps) => {
    const expected = new Uint8Array(end + 1).fill(1);
    const disk = new Map<number, Buffer>();
    let set = new UnsettledSet(0);
    for (const { kind, from, to, probe } of steps) {
      if (kind === 'one') expect(set.delete(from)).toBe(expected[from] === 1);
      if (kind === 'range') for (let each = from; each < to; each++) set.delete(each);
      if (kind === 'before') set.deleteBefore(from);
      if (kind === 'reload') {
        for (const page of set.changedPages) {
          const bytes = set.bytesOf(page);
          if (bytes) disk.set(page, bytes);
          else disk.delete(page);
        }
        set = new UnsettledSet(
          set.frontierPage,
          [...disk].sort(([a], [b]) => a - b),
        );
      } else {
        expected.fill(
          0,
          ...({ one: [from, from + 1], range: [from, to], before: [0, from] }[kind] as [number, number]),
        );
      }
      expect([set.first, set.next(probe), set.has(probe), set.countBefore(end)]).toEqual([
        expected.indexOf(1),
        expected.indexOf(1, probe),
        expected[probe] === 1,
        expected.reduce((sum, bit) => sum + bit, -1),
      ]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});
