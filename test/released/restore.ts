import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { sharedSink, startSource } from '../servers/index.js';
import { differences } from '../helpers/oracle.js';
import { writePipeline } from '../helpers/rowtide.js';
import { ask, send } from '../helpers/search.js';
import { putDocument, restoreIndexes, Sessions, type PipelineFixture } from './fixture.js';

/** Puts a source of its own, the indexes and the pipeline file back as they were when a release was killed. */
export async function restore(pinned: PipelineFixture, database: string, sections: object = {}) {
  const [source, sink] = [await startSource(), sharedSink()];
  onTestFinished(() => source.destroy());
  const sessions = new Sessions(source);
  await sessions.replay(pinned.history);
  await sessions.close();
  // Each release has the same names. The test's processes, which are started later, have ended by then.
  onTestFinished(async () => {
    const names = Object.keys(await ask<object>(sink, 'GET', `/${database}_*,rowtide-state-${database}*`));
    for (const name of names) await send(sink, 'DELETE', `/${name}`);
  });
  const renew = await restoreIndexes(sink, pinned.indexes);
  if (pinned.lateWrite) await putDocument(sink, pinned.lateWrite.index, pinned.lateWrite.document);

  const { file, modules } = pinned;
  const servers = { source: { ...file.source, url: source.url(database) }, sink: { url: sink.url } };
  const pipeline = writePipeline({ ...file, ...servers, ...sections });
  for (const [name, text] of Object.entries(modules)) writeFileSync(join(pipeline.dir, name), text);
  const connection = await source.connect(database);
  onTestFinished(() => connection.destroy());

  return {
    pipeline,
    connection,
    renew,
    differences: (index: string) =>
      differences({ ...(file.indexes[index] as { table: string }), connection, database, index, sinkUrl: sink.url }),
    async documentsOf(index: string) {
      type Found = { hits: { hits: { _id: string; _version: number; _source: object }[] } };
      const { hits } = await ask<Found>(sink, 'POST', `/${index}/_search`, { version: true });
      return hits.hits.map(({ _id, _version, _source }) => ({ _id, _version, _source }));
    },
  };
}
