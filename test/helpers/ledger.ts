import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';

const hotKeyCount = 100;
const maxStatements = 6;
const pauseMs = 10;

/** The state of a row: the revision that last wrote it (0 for the rows it starts with), or null where there is none. */
export type State = number | null;

/** The seed of this run. SEED repeats the writes of an earlier one. */
export const seed = Number(process.env.SEED ?? Date.now() % 1_000_000);

/** Returns a function that gives whole numbers below its argument, the same ones for the same seed. */
export function seededRandom(seed: number): (limit: number) => number {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

/** A table `ledger` under seeded random transactions, with the history of every row. */
export class Ledger {
  /** Spread over the whole key range, so that a load meets them all the way. Most writes go to these. */
  readonly hotKeys: number[];
  readonly committed = { inserts: 0, updates: 0, deletes: 0, changedKeys: 0 };
  /** Rises with every statement. */
  revision = 0;
  readonly #histories = new Map<number, State[]>();
  readonly #random = seededRandom(seed);
  #writing?: Promise<void>;
  #stopped = false;

  private constructor(
    private readonly connection: Connection,
    private readonly rows: number,
  ) {
    this.hotKeys = Array.from({ length: hotKeyCount }, (_, at) => Math.floor((at * rows) / hotKeyCount));
  }

  /** Creates the table in the connection's database. The connection is the ledger's own while it writes. */
  static async create(connection: Connection, rows: number): Promise<Ledger> {
    await connection.query('CREATE TABLE ledger (id INT PRIMARY KEY, revision INT NOT NULL, note VARCHAR(200))');
    await connection.query('INSERT INTO ledger VALUES ?', [Array.from({ length: rows }, (_, id) => [id, 0, null])]);
    return new Ledger(connection, rows);
  }

  /** Every state that the key has had or is just being given, oldest first. It starts before the row did. */
  historyOf(id: number): State[] {
    return this.#histories.get(id) ?? [null, 0];
  }

  startWriting(): void {
    this.#writing = this.#write();
    // A failure is reported by stopWriting().
    this.#writing.catch(() => undefined);
  }

  async stopWriting(): Promise<void> {
    this.#stopped = true;
    await this.#writing;
  }

  async #write(): Promise<void> {
    while (!this.#stopped) {
      await this.#transaction();
      await sleep(pauseMs);
    }
  }

  async #transaction(): Promise<void> {
    const changes: Change[] = [];
    const kinds: Kind[] = [];
    await this.connection.beginTransaction();
    for (let left = 1 + this.#random(maxStatements); left > 0; left--) kinds.push(await this.#statement(changes));
    if (this.#random(10) === 0) return this.connection.rollback();

    // Recorded before the commit, because a document may show a state before the commit has returned.
    for (const { id, state } of changes) this.#histories.set(id, [...this.historyOf(id), state]);
    await this.connection.commit();
    for (const kind of kinds) this.committed[kind]++;
  }

  async #statement(changes: Change[]): Promise<Kind> {
    const exists = (key: number) =>
      (changes.findLast((change) => change.id === key) ?? { state: this.historyOf(key).at(-1) }).state !== null;
    const [id, otherId, roll] = [this.#anyKey(), this.#anyKey(), this.#random(4)];
    const revision = ++this.revision;
    const row = { id, revision, note: 'é'.repeat(this.#random(200)) };

    if (!exists(id)) {
      await this.connection.query('INSERT INTO ledger SET ?', [row]);
      changes.push({ id, state: revision });
      return 'inserts';
    }
    if (roll === 0) {
      await this.connection.query('DELETE FROM ledger WHERE id = ?', [id]);
      changes.push({ id, state: null });
      return 'deletes';
    }
    if (!exists(otherId)) {
      await this.connection.query('UPDATE ledger SET ? WHERE id = ?', [{ ...row, id: otherId }, id]);
      changes.push({ id, state: null }, { id: otherId, state: revision });
      return 'changedKeys';
    }
    await this.connection.query('UPDATE ledger SET ? WHERE id = ?', [row, id]);
    changes.push({ id, state: revision });
    return 'updates';
  }

  // A key that is written only once shows a lost change, which the next write to a hot key would cover up.
  #anyKey(): number {
    return this.#random(5) === 0 ? this.#random(this.rows) : this.hotKeys[this.#random(hotKeyCount)]!;
  }
}

type Kind = keyof Ledger['committed'];

interface Change {
  id: number;
  state: State;
}
