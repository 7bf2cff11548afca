/** The figures of one part: by figure and contender, a value for each round. */
export class Figures {
  private readonly values = new Map<string, Map<string, number[]>>();

  record(figure: string, contender: string, value: number): void {
    const byContender = this.values.get(figure) ?? new Map<string, number[]>();
    this.values.set(figure, byContender.set(contender, [...(byContender.get(contender) ?? []), value]));
    console.error(`${figure}: ${contender} ${spell(value)}`);
  }

  medians(figure: string): [contender: string, value: number][] {
    return [...(this.values.get(figure) ?? [])].map(([contender, values]) => [contender, medianOf(values)]);
  }

  /** A Markdown table, with the first contender's ratios to the others. These are taken within each round. */
  table(first: string): string {
    const contenders = new Set([...this.values.values()].flatMap((byContender) => [...byContender.keys()]));
    const others = [...contenders].filter((name) => name !== first);
    const rows = [...this.values].map(([figure, byContender]) => {
      const ours = byContender.get(first) ?? [];
      const ratios = others.map((name) => ratiosOf(ours, byContender.get(name)));
      return [figure, ...[ours, ...others.map((name) => byContender.get(name)), ...ratios].map(summary)];
    });
    const head = ['', first, ...others, ...others.map((name) => `${first} ÷ ${name}`)];
    return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  }
}

export function spell(value: number): string {
  return Number(value.toPrecision(value < 10 ? 2 : 3)).toLocaleString('en-US');
}

export function medianOf(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

/** None if a round has nothing to divide by. */
function ratiosOf(ours: number[], theirs: number[] = []): number[] {
  const ratios = theirs.map((value, round) => (ours[round] ?? NaN) / value);
  return ratios.every(Number.isFinite) ? ratios : [];
}

function summary(values: number[] = []): string {
  if (values.length <= 1) return values.map(spell).join();
  return `${spell(medianOf(values))} (${spell(Math.min(...values))}–${spell(Math.max(...values))})`;
}
