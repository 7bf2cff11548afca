import { routeOf } from '../../src/cluster/names.js';
import { Semaphore } from '../../src/support/condition.js';
import { startRocketMq, startSource, type Source } from '../servers/index.js';
import { findBuild } from './build.js';
import { selected } from './cases.js';
import { addCustomer } from './customers.js';
import { backUp } from './disturbances/faults.js';
import { disturbances } from './disturbances/index.js';
import { Play } from './play.js';
import { indexNames } from './shop.js';
import { Stage, type Servers } from './stage.js';

interface Options extends Omit<Servers, 'other'> {
  /** Begins the names of the stages' databases and indexes. */
  name: string;
  /** How many stages work through the cases at once. */
  stages: number;
  /** Hears of each case as it ends. */
  report?(line: string): void;
}

const shownOutputChars = 2_500;

function stageNames({ name, stages }: Pick<Options, 'name' | 'stages'>) {
  return Array.from({ length: Number(process.env.STAGES ?? stages) }, (_, at) => `${name}${at}`);
}

/** With the topics that these stages need. */
export function startRocketMqFor(options: Pick<Options, 'name' | 'stages'>) {
  const routes = stageNames(options).flatMap((stage) => indexNames.map((index) => routeOf(stage, `${stage}-${index}`)));
  return startRocketMq({ routes });
}

/** @returns a line for each case that failed */
export async function playCases(cases: string[], options: Options) {
  const [queue, build] = [selected(cases), await findBuild()];
  const [total, names] = [queue.length, stageNames(options)];
  const failures: string[] = [];
  let played = 0;
  let unrelated: Promise<Source> | undefined;
  const servers = { ...options, other: () => (unrelated ??= startSource(options.source.name)) };
  // A sink that has just started takes longer than a case's patience to create the indexes of many stages at once.
  const [loading, never] = [new Semaphore(3), new AbortController().signal];

  const work = async (stageName: string) => {
    let stage: Stage | undefined;
    let previous: string | undefined;
    for (let name = queue.shift(); name !== undefined; previous = name, name = queue.shift()) {
      const startedAt = Date.now();
      const progress = () => `${++played}/${total} ${name} ${((Date.now() - startedAt) / 1000).toFixed(1)} s`;
      const place = stage ? `after ${previous}` : 'on a new stage';
      try {
        if (!stage) await loading.use(load.bind(null, (stage = new Stage(stageName, servers, build))), never);
        await playCase(stage, name, 20 * names.length);
        options.report?.(`ok ${progress()}`);
      } catch (error) {
        const { message } = (stage?.failure.signal.reason ?? error) as Error;
        failures.push(`PLAY=${name} (${place}): ${message}`);
        options.report?.(`FAILED ${progress()} (${place}): ${message}`);
        console.error(`The last output in ${name}:\n${stage?.service?.output.slice(-shownOutputChars)}`);
        await stage?.strike();
        stage = undefined;
      }
    }
    await stage?.strike();
  };
  await Promise.all(names.map(work));
  await (await unrelated)?.destroy();
  return failures;
}

async function load(stage: Stage) {
  await stage.set();
  while (stage.customers.length < 4) stage.customers.push(await addCustomer(stage));
  await new Play(stage).settle();
}

async function playCase(stage: Stage, name: string, lookEveryMs: number) {
  const play = new Play(stage);
  const steps = name.split(',');
  if (steps.includes('restored-state') && !stage.restore) await backUp(stage).then(() => play.settle());
  const stopWatching = stage.repeat(lookEveryMs, () => stage.watcher.look());
  for (const step of steps) {
    const disturbance = disturbances[step];
    if (!disturbance) throw new Error(`There is no disturbance ${step}.`);
    await play.end(step);
    const lasting = await Promise.race([disturbance(stage, play), stage.failed]);
    if (lasting) play.keep(step, lasting);
  }
  await play.settle();
  await stopWatching();
  await stage.watcher.look();
  stage.watcher.prune();
  stage.failure.signal.throwIfAborted();
}
