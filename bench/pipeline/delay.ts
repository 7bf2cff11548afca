import { startProxy } from './proxy.js';
import { enter, type Bench } from './race.js';
import { rowtide } from './tools.js';
import { inTurn, loadAndCatchUp } from './workloads.js';

const delayMs = 20;

/** Load and catch-up with both servers far away, beside the same with both near. */
export async function runDelayRound(bench: Bench, round: number): Promise<void> {
  const [source, sink] = await Promise.all([
    startProxy(bench.source.url(bench.database), delayMs),
    startProxy(bench.sinkUrl, delayMs),
  ]);
  const far = enter(bench, 'far', rowtide, { sourceUrl: source.url, sinkUrl: sink.url });
  const contenders = inTurn([enter(bench, 'near', rowtide), far], round);
  await loadAndCatchUp(bench, contenders);
  for (const { index } of contenders) await index.remove();
  for (const proxy of [source, sink]) proxy.close();
}
