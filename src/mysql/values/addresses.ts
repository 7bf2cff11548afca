export function uuidText(hex: string): string {
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

export function inet4Text(bytes: Buffer): string {
  return bytes.join('.');
}

/** As MariaDB prints it. Unlike RFC 5952, it shortens even a single group of zeros. */
export function inet6Text(bytes: Buffer): string {
  const groups = Array.from({ length: 8 }, (_, ordinal) => bytes.readUInt16BE(2 * ordinal).toString(16));
  let gapEnd = 0;
  let gapLength = 0;
  let run = 0;
  for (const [ordinal, group] of groups.entries()) {
    run = group === '0' ? run + 1 : 0;
    if (run > gapLength) [gapEnd, gapLength] = [ordinal + 1, run];
  }

  if (gapLength === 0) return groups.join(':');
  if (gapEnd === 6 && gapLength === 6) return `::${inet4Text(bytes.subarray(12))}`;
  if (gapEnd === 5 && gapLength === 5 && groups[5] === 'ffff') return `::ffff:${inet4Text(bytes.subarray(12))}`;
  return `${groups.slice(0, gapEnd - gapLength).join(':')}::${groups.slice(gapEnd).join(':')}`;
}
