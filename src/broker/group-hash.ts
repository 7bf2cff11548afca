/** FNV-1a over UTF-16 units, with the high half folded in. Part of the stored formats: a group must keep its queue. */
export function hashOfGroup(text: string, basis = 0x811c9dc5): number {
  let hash = basis;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return (hash ^ (hash >>> 16)) >>> 0;
}
