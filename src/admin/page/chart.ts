import { h, withAttributes } from './dom.js';
import { duration } from './format.js';
import type { Point } from './trend.js';

/** Over a longer time with no reading, a line would be a guess. */
const maxGapMs = 10_000;

export interface Scale {
  name: string;
  spanMs: number;
  /** Keeps a ripple from looking like a wave. */
  minTop: number;
  format: (value: number) => string;
}

/** Drawn in a square of 100 that is stretched to fit. The labels are HTML, so that they are not. */
export function chart(points: Point[], { name, spanMs, minTop, format }: Scale): Element {
  const now = Date.now();
  const top = roundUp(Math.max(minTop, ...points.map(({ value }) => value)));
  const x = ({ atMs }: Point): string => Math.max(100 - ((now - atMs) / spanMs) * 100, 0).toFixed(2);
  const y = ({ value }: Point): string => (100 - (value / top) * 100).toFixed(2);
  const path = (kind: string, d: string): Element => withAttributes(h(`path.${kind}`), { d });

  const drawing = h(
    'svg',
    path('grid', 'M0 0H100M0 50H100M0 100H100'),
    stretchesOf(points).map((stretch) => {
      const line = `M${stretch.map((point) => `${x(point)} ${y(point)}`).join('L')}h0`;
      return [path('area', `${line}V100H${x(stretch[0])}Z`), path('line', line)];
    }),
  );
  const label = `${name} over the last ${duration(spanMs / 1000)}`;
  return h(
    'div.chart',
    withAttributes(drawing, { viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'img', 'aria-label': label }),
    h('div.values', h('span', format(top)), h('span', format(top / 2)), h('span', '0')),
    h('div.times', h('span', `${duration(spanMs / 1000)} ago`), h('span', 'now')),
  );
}

function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

function stretchesOf(points: Point[]): [Point, ...Point[]][] {
  const stretches: [Point, ...Point[]][] = [];
  for (const point of points) {
    const stretch = stretches.at(-1);
    if (stretch && point.atMs - (stretch.at(-1)?.atMs ?? 0) <= maxGapMs) stretch.push(point);
    else stretches.push([point]);
  }
  return stretches;
}
