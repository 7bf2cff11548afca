/**
 * Guarantees that a server which one index shows to be no copy is not followed by the pipeline's other indexes.
 *
 * A table of countries is the same on a staging server, and one of three rows is too small to tell. So an index that
 * finds nothing wrong with an unknown server waits for what the others find.
 */
import { setTimeout as sleep } from 'node:timers/promises';

const pollMs = 25;
/** An index that takes longer to answer is not waited for, so that it holds up no other. */
const patienceMs = 30_000;

/** What one index says of an unknown server. It has `none` if it knows the server, or is held for another cause. */
export type Testimony = 'differs' | 'pending' | 'none';

export class ServerTrial {
  constructor(private readonly testimonies: () => [index: string, Testimony][]) {}

  /** @returns the name of an index that shows the server to be no copy */
  async witness(signal: AbortSignal): Promise<string | undefined> {
    for (const untilMs = performance.now() + patienceMs; ; await sleep(pollMs, undefined, { signal })) {
      const testimonies = this.testimonies();
      const [name] = testimonies.find(([, testimony]) => testimony === 'differs') ?? [];
      const isComplete = testimonies.every(([, testimony]) => testimony !== 'pending');
      if (name !== undefined || isComplete || performance.now() > untilMs) return name;
    }
  }
}
