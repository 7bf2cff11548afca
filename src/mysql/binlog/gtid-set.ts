type Range = [first: bigint, last: bigint];

/** The transactions that a reader has seen, in one flavour's notation. */
export interface GtidSet {
  /** @param source MySQL's `uuid` or `uuid:tag`, or MariaDB's `domain-server` */
  add(source: string, sequence: bigint): void;
  /** Whether a server with this state (`gtid_executed`, or `gtid_binlog_state`) has all of these transactions. */
  isWithin(serverState: string): boolean;
  toString(): string;
}

export function parseGtidSet(flavour: 'mysql' | 'mariadb', text: string): GtidSet {
  return flavour === 'mysql' ? new MysqlGtidSet(text) : new MariadbGtidSet(text);
}

function entriesOf(text: string): string[] {
  return text.split(/[,\s]+/).filter((entry) => entry !== '');
}

class MysqlGtidSet implements GtidSet {
  private readonly ranges = new Map<string, Range[]>();

  constructor(text: string) {
    for (const entry of entriesOf(text.toLowerCase())) {
      const [uuid = '', ...parts] = entry.split(':');
      let source = uuid;
      for (const part of parts) {
        const [, first, last] = /^(\d+)(?:-(\d+))?$/.exec(part) ?? [];
        if (first === undefined) source = `${uuid}:${part}`;
        else this.addRange(source, [BigInt(first), BigInt(last ?? first)]);
      }
    }
  }

  add(source: string, sequence: bigint): void {
    const newest = this.ranges.get(source)?.at(-1);
    if (newest?.[1] === sequence - 1n) newest[1] = sequence;
    else this.addRange(source, [sequence, sequence]);
  }

  private addRange(source: string, added: Range): void {
    const merged: Range[] = [];
    for (const range of [...(this.ranges.get(source) ?? []), added].sort((a, b) => Number(a[0] - b[0]))) {
      const previous = merged.at(-1);
      if (!previous || range[0] > previous[1] + 1n) merged.push(range);
      else if (range[1] > previous[1]) previous[1] = range[1];
    }
    this.ranges.set(source, merged);
  }

  isWithin(serverState: string): boolean {
    const theirs = new MysqlGtidSet(serverState).ranges;
    return [...this.ranges].every(([source, ranges]) =>
      ranges.every(([first, last]) => theirs.get(source)?.some((range) => range[0] <= first && last <= range[1])),
    );
  }

  toString(): string {
    const spell = ([first, last]: Range): string => (first === last ? `${first}` : `${first}-${last}`);
    return [...this.ranges].map(([source, ranges]) => [source, ...ranges.map(spell)].join(':')).join(',');
  }
}

/** MariaDB orders the transactions of a domain, so the last of each stands for all before it. */
class MariadbGtidSet implements GtidSet {
  private readonly lastOfDomain = new Map<string, { source: string; sequence: bigint }>();

  constructor(text: string) {
    for (const [source, sequence] of MariadbGtidSet.split(text)) this.add(source, sequence);
  }

  private static split(text: string): [source: string, sequence: bigint][] {
    return entriesOf(text).map((entry) => {
      const dash = entry.lastIndexOf('-');
      return [entry.slice(0, dash), BigInt(entry.slice(dash + 1))];
    });
  }

  add(source: string, sequence: bigint): void {
    this.lastOfDomain.set(source.slice(0, source.indexOf('-')), { source, sequence });
  }

  isWithin(serverState: string): boolean {
    const theirs = new Map(MariadbGtidSet.split(serverState));
    return [...this.lastOfDomain.values()].every(({ source, sequence }) => (theirs.get(source) ?? -1n) >= sequence);
  }

  toString(): string {
    return [...this.lastOfDomain.values()].map(({ source, sequence }) => `${source}-${sequence}`).join(',');
  }
}
