import { setTimeout as sleep } from 'node:timers/promises';
import type { Conduit, Incoming } from '../../transport/transport.js';
import { ConsumeResult } from '../../broker/consume-result.js';
import { columnNamed } from '../../mysql/query/sql.js';
import { displayName } from '../../model/table.js';
import type { TaskGroup } from '../../support/task-group.js';
import type { Probe, Reread, RereadDocument, RereadRows } from '../stream/effect.js';
import type { Feed, FeedView } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import { RereadQueue, type Lineage, type QueuedReread } from './reread-queue.js';
import type { ViewReader } from '../snapshot/view-reader.js';

const maxBatchRereads = 1_000;
const maxBatchBytes = 16 << 20;
/** Small enough that a change which arrives behind a page waits well under a second. */
const pageRows = 1_000;
const pollMs = 10;

export interface RereaderParts {
  conduit: Conduit;
  outbox: Outbox;
  publisher: Publisher;
  rereads: RereadQueue;
  reader: ViewReader;
}

/** Rereads that one query serves. */
interface Bundle<R> extends Lineage {
  rereads: [R, ...R[]];
  queuedAt: number;
}

/** Works off a feed's rereads: what row events announce but do not spell out. */
export class Rereader {
  /** Pages of walks that the index has yet to take. */
  private unappliedPages = 0;

  constructor(
    private readonly feed: Feed,
    private readonly parts: RereaderParts,
    private readonly tasks: TaskGroup,
  ) {}

  run(): Promise<void> {
    const limits = { concurrency: 1, maxBatchMessages: maxBatchRereads, maxBatchBytes };
    const listener = (incoming: Incoming): Promise<ConsumeResult> => this.consume(incoming);
    return this.parts.conduit.consume(this.feed.spec.rereads, { ...limits, listener }, this.tasks.signal);
  }

  private async consume({ records }: Incoming): Promise<ConsumeResult> {
    const queued = Array.from(records, ([, body]) => RereadQueue.parse(body));
    const bundles = bundled(queued.filter(({ queuedAt }) => queuedAt > this.feed.state.definedAt));
    for (const bundle of bundles.filter((each) => !isWalk(each))) await this.work(bundle);
    await this.advanceOne(bundles.filter(isWalk), records.length);
    await this.parts.outbox.flush(this.tasks.signal);
    for (const each of queued) this.parts.rereads.finish(each);
    return ConsumeResult.SUCCESS;
  }

  /** One page for each batch, so that a new change is never far behind. The others go to the end of the queue. */
  private async advanceOne(walks: Bundle<RereadRows>[], batchLength: number): Promise<void> {
    const [head] = walks;
    if (!head) return;
    // A walk keeps pace with the index, and stands aside for whatever is queued meanwhile.
    const { conduit, publisher } = this.parts;
    while (this.unappliedPages > 0) {
      await sleep(pollMs, undefined, { signal: this.tasks.signal });
      if ((conduit.backlog(this.feed.spec.rereads)?.messages ?? 0) > batchLength) break;
    }

    // Of a row that keeps changing, the oldest walk goes on, and the later ones wait at one place, where they merge.
    const route = routeOf(head);
    const alike = walks.filter((walk) => routeOf(walk) === route).sort((a, b) => a.causedAt - b.causedAt);
    const turn = this.unappliedPages === 0 ? alike[0] : undefined;
    for (const walk of [...walks.filter((each) => !alike.includes(each)), ...alike]) {
      if (walk !== turn) publisher.request(walk.rereads[0], walk);
    }
    if (turn) await this.work(turn);
  }

  private async work(bundle: Bundle<Reread>): Promise<void> {
    const [{ kind, view }] = bundle.rereads;
    for (let isDone = false; !isDone;) {
      const feedView = this.feed.views.get(view);
      // A view goes only when a resync is to follow, which reads everything.
      if (!feedView || bundle.queuedAt < this.feed.state.definedAt) return;
      if (kind === 'rows') isDone = await this.readRows(feedView, bundle as Bundle<RereadRows>);
      else if (kind === 'probe') isDone = await this.probe(feedView, bundle as Bundle<Probe>);
      else {
        const { rereads, queuedAt } = bundle as Bundle<RereadDocument>;
        isDone = await this.parts.reader.publishDocuments(feedView, distinct(rereads), queuedAt, bundle);
      }
    }
  }

  private readRows(feedView: FeedView, bundle: Bundle<RereadRows>): Promise<boolean> {
    const { outbox, publisher, reader } = this.parts;
    const [{ feed, view, dependency, columns, after }] = bundle.rereads;
    const trail = { dependency, columns, values: distinct(bundle.rereads.flatMap(({ values }) => values)), after };

    // The first page has waited until its change was visible, which can take a second.
    const request = { notBefore: after ? 0 : bundle.queuedAt, trail, maxRows: pageRows };
    return reader.publishPage(feedView, request, ({ trails = [], unsure = [] }) => {
      for (const key of unsure.flatMap((row) => feedView.keyOf(row) ?? [])) {
        publisher.request({ kind: 'document', feed, view, ...key }, bundle);
      }
      for (const rest of trails) publisher.request({ kind: 'rows', feed, view, ...rest }, bundle);
      if (trails.length === 0) return;
      this.unappliedPages++;
      this.tasks.run(async (signal) => {
        await outbox.flush(signal);
        await this.feed.spec.index.settled(signal);
        this.unappliedPages--;
      });
    });
  }

  private async probe(feedView: FeedView, bundle: Bundle<Probe>): Promise<boolean> {
    const { feed } = this;
    const { outbox, publisher, reader } = this.parts;
    const { signal } = this.tasks;
    const { view } = feedView;
    const [{ dependency, columns }] = bundle.rereads;
    const reached = view.dependencies[dependency] ?? view.dependencies[0];
    const reason = `a cascade reached rows of ${displayName(reached.table)} that the index cannot find`;

    await reader.barrier(feed, bundle.queuedAt);
    await outbox.flush(signal);
    let isCurrent = true;
    const isComplete = await feed.spec.index.findHolders(
      {
        isComposite: feedView.isComposite,
        fields: columns.map((name) => ({
          path: reached.fieldOf(name) ?? '',
          column: columnNamed(reached.table, name),
        })),
        values: distinct(bundle.rereads.flatMap((reread) => reread.values)),
      },
      async (page) => {
        const own = page.filter((key) => feedView.idValuesOf(key));
        if (isCurrent && own.length > 0)
          isCurrent = await reader.publishDocuments(feedView, own, bundle.queuedAt, bundle);
      },
      signal,
    );
    if (!isComplete) publisher.resync(feed, reason);

    // A row without a document cannot pass the cascade on.
    const mayLackDocuments =
      !feed.isSynced || feed.state.passEndedAt > bundle.causedAt || (await feed.spec.index.hasDeadLetters(signal));
    if (mayLackDocuments && dependency === 0) for (const other of publisher.relayedBy(feed)) other.resync(reason);
    return isCurrent;
  }
}

/** Whether it has more than one page, of which the first is done. */
function isWalk(bundle: Bundle<Reread>): bundle is Bundle<RereadRows> {
  const [first] = bundle.rereads;
  return first.kind === 'rows' && first.after !== undefined;
}

function routeOf({ rereads: [{ view, dependency, columns, values }] }: Bundle<RereadRows>): string {
  return JSON.stringify([view, dependency, columns, values]);
}

function distinct<T>(items: T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

/** A bundle is as young as its youngest member, and as near to its cause as its nearest. */
function bundled(queued: QueuedReread[]): Bundle<Reread>[] {
  const bundles = new Map<string, Bundle<Reread>>();
  for (const { reread, queuedAt, causedAt, depth } of queued) {
    const shape = reread.kind === 'document' ? [] : [reread.dependency, reread.columns];
    const place = reread.kind === 'rows' && reread.after ? [reread.values, reread.after.key] : [];
    const key = JSON.stringify([reread.kind, reread.view, ...shape, ...place]);
    const bundle = bundles.get(key);
    if (!bundle) bundles.set(key, { rereads: [reread], queuedAt, causedAt, depth });
    else {
      bundle.rereads.push(reread);
      bundle.queuedAt = Math.max(bundle.queuedAt, queuedAt);
      bundle.causedAt = Math.min(bundle.causedAt, causedAt);
      bundle.depth = Math.min(bundle.depth, depth);
    }
  }
  return [...bundles.values()];
}
