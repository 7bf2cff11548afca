import type { Op } from '../../model/row-change.js';
import type { CaptureRequest } from './effect.js';

/** Its table, key and images are JSON text. */
export interface OlderChange extends Record<'feed' | 'view' | 'table' | 'key' | 'before' | 'after', string> {
  kind: 'change';
  op: Op;
}

/**
 * A block of the spool in format 1 is one JSON array. In format 2 it is the line `2`, then a line of JSON for each
 * request, and five lines for each change: its operation, its names unless they are those of the change before, its
 * key, and its two images.
 */
export function readOlderBlock(block: Buffer): (OlderChange | CaptureRequest)[] {
  const lines = block.toString().split('\n');
  let at = 0;
  const next = (): string => lines[at++] ?? '';
  const first = next();
  if (first !== '2') return JSON.parse(first) as (OlderChange | CaptureRequest)[];

  const effects: (OlderChange | CaptureRequest)[] = [];
  let [captureName, view, table] = ['', '', ''];
  while (at < lines.length) {
    const line = next();
    if (line.startsWith('{')) {
      effects.push(JSON.parse(line) as CaptureRequest);
      continue;
    }
    const names = next();
    if (names !== '') [captureName, view, table] = JSON.parse(names) as [string, string, string];
    effects.push({
      kind: 'change',
      feed: captureName,
      view,
      op: line as Op,
      table,
      key: next(),
      before: next(),
      after: next(),
    });
  }
  return effects;
}
