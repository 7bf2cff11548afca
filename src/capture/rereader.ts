import { ConsumeResult, type Broker, type Message } from '../broker/index.js';
import { columnNamed } from '../mysql/sql.js';
import { displayName } from '../mysql/table.js';
import type { TaskGroup } from '../support/task-group.js';
import type { Probe, RereadDocument, RereadRows } from './effect.js';
import type { Feed, FeedView } from './feed.js';
import type { Outbox } from './outbox.js';
import type { Publisher } from './publisher.js';
import { RereadQueue, type Lineage, type QueuedReread } from './reread-queue.js';
import type { ViewReader } from './view-reader.js';

const maxBatchRereads = 1_000;
/** Small enough that a change which arrives behind a page waits well under a second. */
const pageRows = 1_000;

export interface RereaderParts {
  broker: Broker;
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
  private lastPageApplied: Promise<void> = Promise.resolve();

  constructor(
    private readonly feed: Feed,
    private readonly parts: RereaderParts,
    private readonly tasks: TaskGroup,
  ) {}

  async run(): Promise<void> {
    const { rereadTopic } = this.feed.spec;
    const consumer = await this.parts.broker.pushConsumer({
      consumerGroup: rereadTopic,
      subscriptions: { [rereadTopic]: '*' },
      concurrency: 1,
      consumeTimeoutMs: Infinity,
      maxBatchMessages: maxBatchRereads,
      batchListener: (messages) => this.consume(messages),
    });
    await this.tasks.stopping();
    await consumer.close();
  }

  private async consume(messages: Message[]): Promise<ConsumeResult> {
    try {
      const queued = messages.map((message) => RereadQueue.parse(message));
      let hasPaged = false;
      for (const bundle of bundled(queued.filter(({ queuedAt }) => queuedAt > this.feed.state.definedAt))) {
        const [first] = bundle.rereads;
        // One page of the long-running ones for each batch, so that the short ones are never far behind.
        const isLongRunning = first.kind === 'rows' && first.after !== undefined;
        if (isLongRunning && hasPaged) this.parts.publisher.request(first, bundle);
        else await this.work(bundle);
        hasPaged ||= isLongRunning;
      }
      await this.parts.outbox.flush(this.tasks.signal);
      for (const each of queued) this.parts.rereads.finish(each);
      return ConsumeResult.SUCCESS;
    } catch (error) {
      this.tasks.fail(error);
      return ConsumeResult.pause(1);
    }
  }

  private async work(bundle: Bundle<QueuedReread['reread']>): Promise<void> {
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

  private async readRows(feedView: FeedView, bundle: Bundle<RereadRows>): Promise<boolean> {
    const { outbox, publisher, reader } = this.parts;
    const { signal } = this.tasks;
    const [first] = bundle.rereads;
    const values = distinct(bundle.rereads.flatMap((reread) => reread.values));
    const where = feedView.view.dependencies[first.dependency]?.holding(first.columns, values);
    if (first.after) await this.lastPageApplied;

    const request = { notBefore: bundle.queuedAt, where, after: first.after, maxRows: pageRows };
    return reader.publishPage(feedView, request, ({ next }) => {
      if (!next) return;
      // Halving soon parts the one value that touches many documents from those that touch few.
      const half = Math.ceil(values.length / 2);
      for (const part of [values.slice(0, half), values.slice(half)].filter(({ length }) => length > 0)) {
        publisher.request({ ...first, values: part, after: next }, bundle);
      }
      this.lastPageApplied = outbox.flush(signal).then(() => this.feed.spec.index.settled(signal));
      this.lastPageApplied.catch(() => undefined);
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
      !feed.isSynced || feed.state.passEndedAt > bundle.causedAt || feed.spec.index.hasDeadLetters();
    if (mayLackDocuments && dependency === 0) for (const other of publisher.relayedBy(feed)) other.resync(reason);
    return isCurrent;
  }
}

function distinct<T>(items: T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()];
}

/** A bundle is as young as its youngest member, and as near to its cause as its nearest. */
function bundled(queued: QueuedReread[]): Bundle<QueuedReread['reread']>[] {
  const bundles = new Map<string, Bundle<QueuedReread['reread']>>();
  for (const { reread, queuedAt, causedAt, depth } of queued) {
    const shape = reread.kind === 'document' ? [] : [reread.dependency, reread.columns];
    const own = reread.kind === 'rows' && reread.after ? queuedAt : 0;
    const key = JSON.stringify([reread.kind, reread.view, ...shape, own]);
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
