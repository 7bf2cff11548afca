/** For lists that mostly have one item: pushing onto an empty array would reserve room for seventeen. */
export function appended<T>(items: T[], item: T): T[] {
  if (items.length === 0) return [item];
  items.push(item);
  return items;
}
