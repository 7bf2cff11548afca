/**
 * Guarantees that whoever looks at an index's row changes sees no more of a row than the index gets.
 *
 * A topic holds rows as they are before their transform, so it is applied on the way out. A message from before the
 * index's present definition may hold what that leaves out, and what only an earlier transform hid. So its rows are
 * withheld, as are those on which the transform throws.
 */
import { Remark } from '../broker/record-batches.js';
import type { Screen } from '../broker/screens.js';
import { applyTransform } from '../documents/transform.js';
import { documentId } from '../model/id.js';
import { decodeHeader, type RowChangeHeader } from '../model/row-change.js';
import { quoteTable } from '../mysql/query/sql.js';
import type { IndexRuntime } from '../runtime/index-runtime.js';
import type { Run } from '../runtime/run.js';
import { servedNameOf } from './outside-consumers.js';

/** The JSON of a row before and after a change. `null` stands for no row, and for one that the transform drops. */
export interface Images {
  before: string;
  after: string;
}

export type Withheld = 'redefined' | 'transform-failed';

export async function imagesShownBy(runtime: IndexRuntime, body: Buffer): Promise<Images | Withheld> {
  const { name: index, transform } = runtime.config;
  const { key, database, table, version } = decodeHeader(body);
  if (version < runtime.indexCapture.state.definedAt) return 'redefined';
  const [, beforeLine = '', afterLine = ''] = body.toString().split('\n');
  const shown = async (json: string): Promise<string> => {
    if (!transform || json === 'null') return json;
    const context = { index, id: documentId(key), database, table };
    return (await applyTransform(transform, Buffer.from(json), context))?.json.toString() ?? 'null';
  };
  try {
    const after = await shown(afterLine.slice('"after":'.length, -1));
    return { after, before: await shown(beforeLine.slice('"before":'.length, -1)).catch(() => 'null') };
  } catch {
    return 'transform-failed';
  }
}

/** For the consumer groups of other programs, and for `rowtide broker find`. */
export function screenOf(currentRun: () => Run | undefined): Screen {
  return async ({ topic, body }, deliveries) => {
    const run = currentRun();
    if (!run) return 'later';
    const header = decodeHeader(body);
    const own = run.runtimes.find(({ names }) => names.topic === topic);
    // The topic of an index that has been rebuilt, or has left the file, has no runtime.
    const images = own ? await imagesShownBy(own, body) : 'redefined';
    if (typeof images === 'object') {
      if (images.after !== 'null') return bodyOf(header, images);
      return header.op === 'insert' ? 'skip' : bodyOf({ ...header, op: 'delete' }, images);
    }
    if (header.op === 'delete') return bodyOf(header, { before: 'null', after: 'null' });
    const runtime =
      own ?? run.runtimes.find(({ isLive, names }) => isLive && servedNameOf(names.topic) === servedNameOf(topic));
    if (!runtime || !deliveries || header.key.includes(null)) return 'skip';

    // The consumer has to end up with what the index has. So the row is read again, unless another message will follow.
    const { indexCapture, channel } = runtime;
    const { state = 'passed-over', remark } =
      deliveries().find(({ consumerGroup }) => consumerGroup === channel.consumerGroup) ?? {};
    if (remark === Remark.replaced || remark === Remark.rejected) return 'skip';
    if ((state !== 'acknowledged' && state !== 'passed-over') || indexCapture.views.size === 0) return 'later';
    const table = { database: header.database, name: header.table };
    const [view] = indexCapture.views.values();
    run.capture.reread(indexCapture, indexCapture.views.has(quoteTable(table)) ? table : view!.view.table, header);
    return 'skip';
  };
}

function bodyOf(header: RowChangeHeader, { before, after }: Images): Buffer {
  return Buffer.from(`${JSON.stringify(header).slice(0, -1)},\n"before":${before},\n"after":${after}}`);
}
