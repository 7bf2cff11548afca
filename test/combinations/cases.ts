// A case is its name: the disturbances in their order, with commas between them.
import { seededRandom } from '../helpers/ledger.js';
import { disturbances, paired } from './disturbances/index.js';

const names = Object.keys(paired);

export const pairs = names.flatMap((first) =>
  names.flatMap((second) => [`${first},${second}`, `backlog,${first},${second}`]),
);

/** Histories that are no pair, and that a release got wrong. */
export const knownHistories = [
  'plain-reindex,settle,lost-state,plain-reindex',
  'dropped-letter',
  'backlog,renamed-parent-key',
  'altered-during-wait',
  'cancelled-reindex,cascade',
  'user-alias,plain-reindex,killed-queries,cascade',
  'outside-consumer,plain-reindex,kill',
  'lost-grant,second-pipeline,other-server,kill',
  'retyped-column,hidden-columns,kill',
];

export function randomHistories(count: number, seed: number) {
  const [random, all] = [seededRandom(seed), Object.keys(disturbances)];
  const history = () => Array.from({ length: 4 + random(5) }, () => all[random(all.length)]).join();
  return Array.from({ length: count }, history);
}

export function shuffled(cases: string[], seed: number) {
  const [random, left] = [seededRandom(seed), [...cases]];
  return cases.map(() => left.splice(random(left.length), 1)[0]!);
}

/** PLAY names the cases to play instead, and CASES is a pattern that keeps some. */
export function selected(cases: string[]) {
  const { PLAY, CASES = '' } = process.env;
  return (PLAY?.split(' ') ?? cases).filter((name) => new RegExp(CASES).test(name));
}
