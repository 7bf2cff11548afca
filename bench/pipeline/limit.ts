import { ask, type Index } from './search.js';

const bulkDocuments = 4_000;
const bulksInFlight = 2;

/** Ready-made bulk bodies that take an index from one state to another, with the last state of each key only. */
export function bulksBetween(before: Map<string, string>, after: Map<string, string>): Buffer[] {
  const actions = [
    ...[...before.keys()].filter((id) => !after.has(id)).map((id) => `{"delete":{"_id":"${id}"}}\n`),
    ...[...after]
      .filter(([id, json]) => before.get(id) !== json)
      .map(([id, json]) => `{"index":{"_id":"${id}"}}\n${json}\n`),
  ];
  return Array.from({ length: Math.ceil(actions.length / bulkDocuments) }, (_, at) =>
    Buffer.from(actions.slice(at * bulkDocuments, (at + 1) * bulkDocuments).join('')),
  );
}

/** What no tool can beat: the sink's own time for the work. */
export async function sendBulks(index: Index, bulks: Buffer[]): Promise<void> {
  const left = bulks.values();
  const send = async (): Promise<void> => {
    for (const bulk of left) await ask(`${index.url}/_bulk?filter_path=errors`, 'POST', bulk);
  };
  await Promise.all(Array.from({ length: bulksInFlight }, send));
}
