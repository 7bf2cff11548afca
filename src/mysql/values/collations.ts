import mysql from 'mysql2';

// mysql2 names the collations of MySQL, each of which starts with its character set.
const charsetsById = new Map(
  Object.entries(mysql.Charsets as unknown as Record<string, number>).map(([name, id]) => [
    id,
    standardCharsetName(name.split('_')[0]!.toLowerCase()),
  ]),
);

/** MariaDB numbers its own Unicode collations in blocks, one for each of these. */
const unicodeBlocks = ['utf8mb3', 'utf8mb4', 'ucs2', 'utf16', 'utf32'];
const noPadOffset = 1024;

/** Older servers say `utf8` for `utf8mb3`. */
export function standardCharsetName(name: string): string {
  return name === 'utf8' ? 'utf8mb3' : name;
}

/** Events name a character set only by the number of one of its collations. */
export function charsetOfCollation(id: number): string | undefined {
  if (id >= 2048) return unicodeBlocks[(id - 2048) >> 8];
  if (id >= noPadOffset) return charsetsById.get(id - noPadOffset);
  if (id >= 736) return 'utf32';
  if (id >= 576) return unicodeBlocks[(id - 576) >> 5];
  return id >= 255 ? 'utf8mb4' : charsetsById.get(id);
}
