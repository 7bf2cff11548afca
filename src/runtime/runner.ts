import type { IndexConfig } from '../config/index-config.js';
import { Condition } from '../support/condition.js';
import { withEither, type TaskGroup } from '../support/task-group.js';
import type { IndexRuntime } from './index-runtime.js';
import {
  beginReindex,
  finishReindex,
  noteFinishedSwaps,
  SwapRefusedError,
  type ReindexResult,
} from './reindex-steps.js';
import { Run, type RunContext } from './run.js';

interface ReindexRequest {
  index: IndexConfig;
  dropsOld: boolean;
  isBegun?: boolean;
  outcome?: { result: ReindexResult } | { error: unknown };
}

/** Keeps one run going. A reindex changes the set of physical indexes twice, and each time a new run takes over. */
export class Runner {
  isStarted = false;
  run: Run | undefined;
  private readonly changed = new Condition();
  private readonly requests = new Set<ReindexRequest>();

  constructor(
    private readonly context: RunContext,
    private readonly tasks: TaskGroup,
  ) {}

  /** Starts the pipeline if need be. The task is repeated if its run is replaced under it. */
  withRun<T>(task: (run: Run, signal: AbortSignal) => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    this.start();
    return withEither(this.tasks.signal, signal, async (either) => {
      for (;;) {
        const run = await this.changed.when(
          () => this.run?.tasks.signal.aborted === false,
          () => this.run as Run,
          either,
        );
        try {
          return await withEither(run.tasks.signal, either, (ofRun) => task(run, ofRun));
        } catch (error) {
          if (!run.tasks.signal.aborted) throw error;
        }
      }
    });
  }

  async reindex(index: IndexConfig, dropsOld: boolean, signal: AbortSignal | undefined): Promise<ReindexResult> {
    const request: ReindexRequest = { index, dropsOld };
    this.requests.add(request);
    this.run?.tasks.stop();
    this.start();
    const outcome = await withEither(this.tasks.signal, signal, (either) =>
      this.changed.when(
        () => request.outcome !== undefined,
        () => request.outcome,
        either,
      ),
    );
    if (outcome && 'result' in outcome) return outcome.result;
    throw outcome?.error;
  }

  private start(): void {
    if (this.isStarted) return;
    this.isStarted = true;
    this.tasks.run(async (signal) => {
      while (!signal.aborted) await this.runOnce(signal);
    });
  }

  private async runOnce(signal: AbortSignal): Promise<void> {
    const { context } = this;
    await noteFinishedSwaps(context, signal);
    for (const request of this.requests) if (!request.isBegun) await this.begin(request, signal);

    const run = new Run(context, signal);
    try {
      await run.start();
      for (const runtime of run.runtimes.filter(({ isLive }) => !isLive))
        run.tasks.run(() => this.finish(run, runtime));
      if ([...this.requests].some(({ isBegun }) => !isBegun)) run.tasks.stop();
      this.run = run;
      this.changed.notify();
    } catch (error) {
      run.tasks.fail(error);
    }
    await run.tasks.ended().finally(() => (this.run = undefined));
  }

  private async begin(request: ReindexRequest, signal: AbortSignal): Promise<void> {
    const { context } = this;
    const { index } = request;
    try {
      await beginReindex(context, index, request.dropsOld, signal);
      const indexes = context.config.indexes.map((each) => (each.name === index.name ? index : each));
      context.config = { ...context.config, indexes };
      request.isBegun = true;
    } catch (error) {
      signal.throwIfAborted();
      this.conclude([request], { error });
    }
  }

  private async finish(run: Run, runtime: IndexRuntime): Promise<void> {
    const requests = (): ReindexRequest[] =>
      [...this.requests].filter(({ index, isBegun }) => isBegun && index.name === runtime.config.name);
    try {
      const result = await finishReindex(run, runtime, run.tasks.signal);
      runtime.log.info({ current: result.current, kept: result.kept }, 'Searches now use the new index');
      this.conclude(requests(), { result });
      run.tasks.stop();
    } catch (error) {
      if (!(error instanceof SwapRefusedError)) throw error;
      runtime.log.error({ fix: error.fix }, error.problem);
      this.conclude(requests(), { error });
    }
  }

  private conclude(requests: ReindexRequest[], outcome: ReindexRequest['outcome']): void {
    for (const request of requests) {
      request.outcome = outcome;
      this.requests.delete(request);
    }
    this.changed.notify();
  }
}
