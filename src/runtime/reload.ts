/**
 * Guarantees that an edited file is taken up whole or not at all, and that indexes which it leaves alone do not notice.
 *
 * Every new definition is first tried on both servers, as at a start. Only then are runtimes replaced.
 */
import { indexNamed, loadConfig, withIndex } from '../config/config.js';
import { isSameDefinition } from '../config/fingerprint.js';
import { compareFiles, type IndexChanges } from '../config/file-watch.js';
import type { IndexConfig } from '../config/index-config.js';
import { actionOf, type IndexAction } from '../elasticsearch/index-changes.js';
import type { Send } from '../elasticsearch/indexes.js';
import { tryMapping } from '../elasticsearch/sink-trials.js';
import { RowtideError, UsageError } from '../support/errors.js';
import type { Reindexer } from './reindexer.js';
import type { Run } from './run.js';

export interface ReloadResult extends IndexChanges {
  /** What is done to each changed index. */
  actions: (IndexAction & { index: string })[];
}

export function reload(run: Run, reindexer: Reindexer, signal: AbortSignal): Promise<ReloadResult> {
  return run.changing.use(async () => {
    const { context } = run;
    const { config, deployment, client, records, log } = context;
    if (config.path === undefined) {
      throw new UsageError(
        'This pipeline was not started from a file.',
        'Stop it, and start it with its new definition.',
      );
    }
    const edited = await loadConfig(config.path);
    const reindexed = reindexer.definitions;
    const { sections, ...changes } = compareFiles(reindexed.reduce(withIndex, config), edited);
    const { added, removed, changed } = changes;
    if (sections.length > 0) {
      throw new UsageError(
        `The file has changed in ${sections.join(' and ')}, and a reload takes up only its indexes.`,
        'Restart the pipeline, or undo that change.',
      );
    }
    const rebuilt = changed.find((name) => reindexed.some((index) => index.name === name));
    if (rebuilt !== undefined) {
      throw new RowtideError(
        `${rebuilt} has changed in the file, and is being reindexed.`,
        `Reindex it again, or run: rowtide reindex ${config.path} ${rebuilt} --cancel`,
      );
    }

    const named = (names: string[]): IndexConfig[] => edited.indexes.filter(({ name }) => names.includes(name));
    await deployment.admit(named(added), signal);
    const plan = await run.plan(named([...added, ...changed]), signal);
    const runtimes = await run.inspect(
      plan.runtimes.map((each) => ({ ...each, hasRun: false })),
      signal,
    );
    const send: Send = (request) => client.send(request, signal);
    for (const [at, { config: index, views, failure }] of plan.runtimes.entries()) {
      if (failure) throw failure.error;
      await client.firstContact(() => tryMapping(send, index, views ?? [], runtimes[at]?.target.found), signal);
    }

    const actions = runtimes.flatMap(({ isLive, config: index, target }, at) => {
      if (!isLive || !changed.includes(index.name)) return [];
      const isRedefined = !isSameDefinition(records.get(index.name)?.live, index);
      return { index: index.name, ...actionOf(target.forecast(plan.runtimes[at]?.views ?? []), isRedefined) };
    });

    const former = run.runtimes.filter(({ config: { name } }) => removed.includes(name) || changed.includes(name));
    for (const name of removed) await reindexer.end(name, 'has ended, because the index has left the file');
    // An automatic reindex is taken up again, or given up, once the new runtimes have looked at their indexes.
    for (const name of changed) await reindexer.end(name, 'has ended, because the index has changed in the file');
    for (const [name, record] of plan.records) await records.set(name, record);
    const isReplaced = (name: string): boolean => plan.records.has(name);
    const indexes = edited.indexes.map((index) => (isReplaced(index.name) ? index : indexNamed(config, index.name)));
    context.config = { ...edited, indexes };
    await run.replace(former, runtimes);
    for (const name of removed) await run.forget(name);
    log.info({ ...changes, actions }, 'Reloaded');
    return { ...changes, actions };
  }, signal);
}
