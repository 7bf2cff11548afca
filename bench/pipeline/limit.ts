import { crc32 } from 'node:zlib';
import type { Connection } from 'mysql2/promise';
import { ask, type Index } from './search.js';
import { documentsOf } from './table.js';

const bulkDocuments = 4_000;
const bulksInFlight = 2;

/** Says what has become of a table's documents since it last looked. At first, they are all new. */
export class Differences {
  private checksums = new Map<string, number>();

  constructor(
    private readonly connection: Connection,
    private readonly table: string,
  ) {}

  /** Ready-made bulk bodies, with the last state of each key only. */
  async take(): Promise<{ bulks: Buffer[]; documents: number }> {
    const before = this.checksums;
    this.checksums = new Map();
    const bulks: Buffer[] = [];
    const actions: string[] = [];
    let documents = 0;
    const add = (action: string): void => {
      documents++;
      if (actions.push(action) === bulkDocuments) bulks.push(Buffer.from(actions.splice(0).join('')));
    };
    for await (const [id, json] of documentsOf(this.connection, this.table)) {
      this.checksums.set(id, crc32(json));
      if (before.get(id) !== this.checksums.get(id)) add(`{"index":{"_id":"${id}"}}\n${json}\n`);
      before.delete(id);
    }
    for (const id of before.keys()) add(`{"delete":{"_id":"${id}"}}\n`);
    if (actions.length > 0) bulks.push(Buffer.from(actions.join('')));
    return { bulks, documents };
  }
}

/** What no tool can beat: the sink's own time for the work. */
export async function sendBulks(index: Index, bulks: Buffer[]): Promise<void> {
  const left = bulks.values();
  const send = async (): Promise<void> => {
    for (const bulk of left) await ask(`${index.url}/_bulk?filter_path=errors`, 'POST', bulk);
  };
  await Promise.all(Array.from({ length: bulksInFlight }, send));
}
