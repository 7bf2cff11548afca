import { distance } from 'fastest-levenshtein';

/** The candidate that was most likely meant, if one is close. */
export function closest(given: string, candidates: Iterable<string>): string | undefined {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  let best: string | undefined;
  let bestDistance = (given.length <= 3 ? 1 : Math.max(2, Math.floor(given.length / 3))) + 1;
  for (const candidate of candidates) {
    const found = distance(plain(given), plain(candidate));
    if (found < bestDistance) [best, bestDistance] = [candidate, found];
  }
  return best;
}

/** A sentence to append to an error, or nothing. */
export function didYouMean(given: string, candidates: Iterable<string>): string {
  const meant = closest(given, candidates);
  return meant === undefined ? '' : ` Did you mean ${meant}?`;
}
