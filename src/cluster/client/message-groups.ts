// The proxy puts a message group on queue Hashing.consistentHash(name.hashCode(), queues). With these suffixes
// partition n falls on queue n % queues, for 2, 4, 8, 16 and 32 queues. A new name would move a partition, and break
// its order.
const suffixes = [3, 46, 19, 0, 56, 305, 95, 124, 168, 108, 735, 107, 1015, 123, 55, 4370];

export function messageGroupOf(partition: number): string {
  const suffix = suffixes[partition];
  if (suffix === undefined) throw new RangeError(`Lane ${partition} is not between 0 and ${suffixes.length - 1}.`);
  return `lane-${partition}-${suffix}`;
}
