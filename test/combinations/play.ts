/**
 * Plays one case. Its disturbances follow each other without a pause, and whatever lasts is ended only after the last
 * of them, in the order of `phases`. So each promise is checked while as much as possible is still wrong.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { differences, expectedDocuments } from './oracle.js';
import type { IndexName } from './shop.js';
import type { Stage } from './stage.js';

/** In an outage nothing can flow, and in an accident nothing may. A backlog and a block stop an index's writes, and a hold its reads. */
const phases = ['outage', 'accident', 'backlog', 'block', 'hold', 'busy'] as const;

export interface Lasting {
  phase: (typeof phases)[number];
  /** What has to be true while it lasts, once the earlier phases are over. */
  prove?(): Promise<unknown>;
  end(): Promise<unknown> | void;
}

export class Play {
  readonly heldIndexes = new Set<IndexName>();
  readonly #lasting = new Map<string, Lasting>();
  readonly #commands: [what: string, done: Promise<unknown>][] = [];

  constructor(readonly stage: Stage) {}

  lasts(name: string) {
    return this.#lasting.has(name);
  }

  keep(name: string, lasting: Lasting) {
    this.#lasting.set(name, lasting);
  }

  async end(name: string) {
    const lasting = this.#lasting.get(name);
    this.#lasting.delete(name);
    await lasting?.end();
  }

  /** Goes on without the outcome of a command, which has to succeed before the case is judged. */
  meanwhile(what: string, command: () => Promise<unknown>) {
    this.#commands.push([what, command().catch((error) => this.stage.fail(error))]);
  }

  /** Ends all that lasts, calls `wait`, and asks the oracle. */
  async settle() {
    const { stage } = this;
    for (const phase of phases) {
      const due = [...this.#lasting].filter(([, lasting]) => lasting.phase === phase);
      for (const [, lasting] of due) await lasting.prove?.();
      if (phase !== 'outage' && phase !== 'accident' && due.length > 0) await this.#expectFlow();
      for (const [name] of due) await this.end(name);
      if (phase === 'accident' && this.#lasting.size === 0) await this.#expectFlow();
    }
    for (const [what, done] of this.#commands.splice(0)) await stage.within(what, done);

    const { deadLetters } = await this.#wait();
    const expected = Object.entries(await expectedDocuments(stage.connection, stage.edits));
    const found = await Promise.all(
      expected.map(([name, documents]) => differences(stage.servers.sink, stage.index(name as IndexName), documents)),
    );
    const wrong = found.flat();
    if (wrong.length > 0) throw new Error(`${wrong.length} wrong after wait: ${wrong.slice(0, 3).join('; ')}`);
    const covered = stage.service.repairs.filter((name) => !stage.tampered.has(name));
    if (covered.length > 0) throw new Error(`the audit had to repair ${covered.slice(0, 3).join('; ')}`);
    if (deadLetters > 0) throw new Error(`${deadLetters} dead letters remain after their rows were mended`);
  }

  /** Whether `wait` may have rejected like this: it names an index that this case gave cause to hold. */
  isDueToHold(error: unknown) {
    return [...this.heldIndexes].some((index) => String(error).includes(this.stage.index(index)));
  }

  /** Gives a command until it no longer fails for a hold that this case has caused. */
  async insist(name: string, args: object) {
    for (; ; await sleep(200)) {
      try {
        return await this.stage.service.ask(name, args);
      } catch (error) {
        if (!this.isDueToHold(error)) throw error;
      }
    }
  }

  /** An index that has just been mended is still held for a moment. */
  async #wait() {
    let result!: { deadLetters: number };
    const resumed = this.heldIndexes.size > 0 ? `${[...this.heldIndexes].join(' and ')} resumed, and ` : '';
    await this.stage.until(`${resumed}wait returns`, async () => {
      try {
        return (result = await this.stage.service.ask('wait'));
      } catch (error) {
        if (!this.isDueToHold(error)) throw error;
      }
    });
    return result;
  }

  async #expectFlow() {
    const { stage } = this;
    const revision = stage.number();
    await stage.sql(`UPDATE note SET rev = ${revision}`);
    await stage.until('the unrelated index flows', async () => (await stage.document('notes', 1))?.rev === revision);
  }
}
