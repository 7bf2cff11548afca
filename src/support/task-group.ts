import { once, setMaxListeners } from 'node:events';

/** Tasks that live and die together: the first failure, or `stop`, aborts all of them. */
export class TaskGroup {
  private readonly controller = new AbortController();
  private readonly running = new Set<Promise<void>>();
  private failure?: { error: unknown };
  readonly signal: AbortSignal = this.controller.signal;

  constructor(parent?: AbortSignal) {
    setMaxListeners(0, this.signal);
    if (parent) this.stopWith(parent);
  }

  stopWith(parent: AbortSignal): void {
    if (parent.aborted) this.stop();
    parent.addEventListener('abort', () => this.stop(), { signal: this.signal });
  }

  run(task: (signal: AbortSignal) => Promise<unknown>): void {
    const running = task(this.signal).then(
      () => void this.running.delete(running),
      (error: unknown) => {
        this.running.delete(running);
        this.fail(error);
      },
    );
    this.running.add(running);
  }

  /** What fails once the group is stopping fails because of that, and is not reported. */
  fail(error: unknown): void {
    if (this.signal.aborted) return;
    this.failure = { error };
    this.controller.abort(error);
  }

  stop(): void {
    this.controller.abort();
  }

  async stopping(): Promise<void> {
    if (!this.signal.aborted) await once(this.signal, 'abort');
  }

  /** Settles once the group has been stopped or has failed, and every task has returned. */
  async ended(): Promise<void> {
    await this.stopping();
    while (this.running.size > 0) await Promise.all(this.running);
    if (this.failure) throw this.failure.error;
  }
}

/** Settles as the first of the tasks does, once the others have been stopped. */
export async function firstOf(
  signal: AbortSignal,
  ...tasks: ((signal: AbortSignal) => Promise<unknown>)[]
): Promise<void> {
  const group = new TaskGroup(signal);
  for (const task of tasks) group.run((own) => task(own).then(() => group.stop()));
  await group.ended();
  signal.throwIfAborted();
}

/** Runs `task` with a signal that aborts with either of two. `AbortSignal.any` would leak on a long-lived one. */
export async function withEither<T>(
  first: AbortSignal,
  second: AbortSignal | undefined,
  task: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const either = new AbortController();
  setMaxListeners(0, either.signal);
  for (const signal of [first, second]) {
    signal?.throwIfAborted();
  }
  for (const signal of [first, second]) {
    signal?.addEventListener('abort', () => either.abort(signal.reason), { signal: either.signal });
  }
  try {
    return await task(either.signal);
  } catch (error) {
    throw either.signal.aborted ? either.signal.reason : error;
  } finally {
    either.abort();
  }
}
