import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hashOf, GroupQueueTable } from '../../src/broker/consuming/group-queue-table.js';
import { GroupQueueOf, type GroupKey } from '../../src/broker/consuming/group-queue.js';

test.each([
  ['their own hashes', hashOf],
  ['three hashes between them', (key: GroupKey) => hashOf(key) % 3],
])('the table of group queues agrees with a Map, where keys have %s', (_, hash) => {
  const keys = fc.oneof(fc.nat(60), fc.nat(60).map(String));
  const property = fc.property(fc.array(keys, { maxLength: 300, size: 'max' }), (toggled) => {
    const [table, model] = [new GroupQueueTable<null>(), new Map<GroupKey, GroupQueueOf<null>>()];
    for (const key of toggled) {
      const known = model.get(key);
      if (known) table.delete(known);
      else table.add(model.set(key, new GroupQueueOf(null, key, hash(key), 0)).get(key)!);
      if (known) model.delete(key);
    }
    expect(toggled.filter((key) => table.get(key, hash(key)) !== model.get(key))).toEqual([]);
  });
  fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 300 });
});
