/**
 * Guarantees that every document which a committed change may have touched is read again after that change.
 *
 * Rereads come from the index's own topic in batches, and those that one query can serve are bundled. A batch is
 * acknowledged only when its documents are stored. A change that touches many documents, a fan-out, is worked off a
 * page at a time, and each page queues the next, so that small changes pass between the pages.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { ConsumeResult } from '../../broker/consume-result.js';
import type { Incoming } from '../../broker/record-batches.js';
import { displayName } from '../../model/table.js';
import { beforeAll, type Sequence } from '../../model/version.js';
import { columnNamed } from '../../mysql/query/sql.js';
import type { TaskGroup } from '../../support/task-group.js';
import type { Transport } from '../../transport/transport.js';
import type { IndexCapture, IndexView } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { ViewReader } from '../snapshot/view-reader.js';
import type { Probe, Reread, RereadDocument, RereadRows } from '../stream/effect.js';
import { RereadQueue, type Lineage, type QueuedReread } from './reread-queue.js';

const maxBatchRereads = 1_000;
const maxBatchBytes = 16 << 20;
/** Small enough that a change which arrives behind a page waits well under a second. */
const pageRows = 1_000;
const pollMs = 10;

export interface RereaderParts {
  transport: Transport;
  outbox: Outbox;
  publisher: Publisher;
  rereads: RereadQueue;
  reader: ViewReader;
}

/** Rereads that one query serves. */
interface Bundle<R> extends Lineage {
  rereads: [R, ...R[]];
  queuedAt: Sequence;
}

/** Works off an index's rereads: what row events announce but do not spell out. */
export class Rereader {
  /** Pages of fan-outs that the index has yet to take. */
  private unappliedPages = 0;

  constructor(
    private readonly index: IndexCapture,
    private readonly parts: RereaderParts,
    private readonly tasks: TaskGroup,
  ) {}

  run(): Promise<void> {
    const limits = { concurrency: 1, maxBatchMessages: maxBatchRereads, maxBatchBytes };
    const listener = (incoming: Incoming): Promise<ConsumeResult> => this.consume(incoming);
    return this.parts.transport.consume(this.index.spec.rereads, { ...limits, listener }, this.tasks.signal);
  }

  private async consume({ records }: Incoming): Promise<ConsumeResult> {
    const queued = Array.from(records, ([, body]) => RereadQueue.parse(body));
    const bundles = bundled(queued.filter(({ queuedAt }) => queuedAt > this.index.state.definedAt));
    for (const bundle of bundles.filter((each) => !isFanOut(each))) await this.work(bundle);
    await this.advanceOne(bundles.filter(isFanOut), records.length);
    await this.parts.outbox.flush(this.tasks.signal);
    for (const each of queued) this.parts.rereads.finish(each);
    return ConsumeResult.SUCCESS;
  }

  /** One page for each batch, so that a new change is never far behind. The others go to the end of the queue. */
  private async advanceOne(fanOuts: Bundle<RereadRows>[], batchLength: number): Promise<void> {
    const [head] = fanOuts;
    if (!head) return;
    // Wait until the index has taken the last page, unless other rereads are queued meanwhile.
    const { transport, publisher } = this.parts;
    while (this.unappliedPages > 0) {
      await sleep(pollMs, undefined, { signal: this.tasks.signal });
      if ((transport.backlog(this.index.spec.rereads)?.messages ?? 0) > batchLength) break;
    }

    // A parent row can change again while its documents are being rebuilt. The oldest rebuild goes on. The later ones
    // are queued again with the same cursor, so that `bundled` merges them into one.
    const route = routeOf(head);
    const alike = fanOuts.filter((fanOut) => routeOf(fanOut) === route).sort((a, b) => a.causedAt - b.causedAt);
    const turn = this.unappliedPages === 0 ? alike[0] : undefined;
    for (const fanOut of [...fanOuts.filter((each) => !alike.includes(each)), ...alike]) {
      if (fanOut !== turn) publisher.request(fanOut.rereads[0], fanOut);
    }
    if (turn) await this.work(turn);
  }

  private async work(bundle: Bundle<Reread>): Promise<void> {
    const [{ kind, view }] = bundle.rereads;
    for (let isDone = false; !isDone;) {
      const indexView = this.index.views.get(view);
      // A view goes only when a resync is to follow, which reads everything.
      if (!indexView || bundle.queuedAt < this.index.state.definedAt) return;
      if (kind === 'rows') isDone = await this.readRows(indexView, bundle as Bundle<RereadRows>);
      else if (kind === 'probe') isDone = await this.probe(indexView, bundle as Bundle<Probe>);
      else {
        const { rereads, queuedAt } = bundle as Bundle<RereadDocument>;
        isDone = await this.parts.reader.publishDocuments(indexView, distinct(rereads), queuedAt, bundle);
      }
    }
  }

  private readRows(indexView: IndexView, bundle: Bundle<RereadRows>): Promise<boolean> {
    const { outbox, publisher, reader } = this.parts;
    const [{ feed: captureName, view, dependency, columns, after }] = bundle.rereads;
    const joinPath = { dependency, columns, values: distinct(bundle.rereads.flatMap(({ values }) => values)), after };

    // The first page has waited until its change was visible, which can take a second.
    const request = { notBefore: after ? beforeAll : bundle.queuedAt, joinPath, maxRows: pageRows };
    return reader.publishPage(indexView, request, ({ joinPaths = [], needReread = [] }) => {
      for (const key of needReread.flatMap((row) => indexView.keyOf(row) ?? [])) {
        publisher.request({ kind: 'document', feed: captureName, view, ...key }, bundle);
      }
      for (const rest of joinPaths) publisher.request({ kind: 'rows', feed: captureName, view, ...rest }, bundle);
      if (joinPaths.length === 0) return;
      this.unappliedPages++;
      this.tasks.run(async (signal) => {
        await outbox.flush(signal);
        await this.index.spec.sink.settled(signal);
        this.unappliedPages--;
      });
    });
  }

  private async probe(indexView: IndexView, bundle: Bundle<Probe>): Promise<boolean> {
    const { index } = this;
    const { outbox, publisher, reader } = this.parts;
    const { signal } = this.tasks;
    const { view } = indexView;
    const [{ dependency, columns }] = bundle.rereads;
    const reached = view.dependencies[dependency] ?? view.dependencies[0];
    const reason = `a cascade reached rows of ${displayName(reached.table)} that the index cannot find`;

    await reader.barrier(index, bundle.queuedAt);
    await outbox.flush(signal);
    let isCurrent = true;
    const isComplete = await index.spec.sink.findHolders(
      {
        isComposite: indexView.isComposite,
        fields: columns.map((name) => ({
          path: reached.fieldOf(name) ?? '',
          column: columnNamed(reached.table, name),
        })),
        values: distinct(bundle.rereads.flatMap((reread) => reread.values)),
      },
      async (page) => {
        const own = page.filter((key) => indexView.idValuesOf(key));
        if (isCurrent && own.length > 0)
          isCurrent = await reader.publishDocuments(indexView, own, bundle.queuedAt, bundle);
      },
      signal,
    );
    if (!isComplete) publisher.resync(index, reason);

    // Cascades are passed on from documents. If a row may lack one, the indexes below need a resync.
    const mayLackDocuments =
      !index.isSynced ||
      index.state.snapshotEndedAt > bundle.causedAt ||
      (await index.spec.sink.hasDeadLetters(signal));
    if (mayLackDocuments && dependency === 0) for (const other of publisher.relayedBy(index)) other.resync(reason);
    return isCurrent;
  }
}

/** Whether it has more than one page, of which the first is done. */
function isFanOut(bundle: Bundle<Reread>): bundle is Bundle<RereadRows> {
  const [first] = bundle.rereads;
  return first.kind === 'rows' && first.after !== undefined;
}

function routeOf({ rereads: [{ view, dependency, columns, values }] }: Bundle<RereadRows>): string {
  return JSON.stringify([view, dependency, columns, values]);
}

function distinct<T>(items: T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

/** A bundle has the latest `queuedAt` of its members, and the earliest `causedAt` and least `depth`. */
function bundled(queued: QueuedReread[]): Bundle<Reread>[] {
  const bundles = new Map<string, Bundle<Reread>>();
  for (const { reread, queuedAt, causedAt, depth } of queued) {
    const shape = reread.kind === 'document' ? [] : [reread.dependency, reread.columns];
    const cursor = reread.kind === 'rows' && reread.after ? [reread.values, reread.after.key] : [];
    const key = JSON.stringify([reread.kind, reread.view, ...shape, ...cursor]);
    const bundle = bundles.get(key);
    if (!bundle) bundles.set(key, { rereads: [reread], queuedAt, causedAt, depth });
    else {
      bundle.rereads.push(reread);
      if (queuedAt > bundle.queuedAt) bundle.queuedAt = queuedAt;
      if (causedAt < bundle.causedAt) bundle.causedAt = causedAt;
      bundle.depth = Math.min(bundle.depth, depth);
    }
  }
  return [...bundles.values()];
}
