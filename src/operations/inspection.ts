import { stringify } from 'lossless-json';
import { abortable } from '../broker/deferred.js';
import { Remark } from '../broker/record-batches.js';
import { indexNamed } from '../config/config.js';
import { isIndexMissing, SinkError } from '../elasticsearch/client.js';
import { searchText } from '../elasticsearch/search-query.js';
import type { DocumentName } from '../indexer/dead-letters.js';
import { keyOfDocument } from '../model/id.js';
import { decodeHeader, type RowChangeHeader } from '../model/row-change.js';
import type { IndexRuntime } from '../runtime/index-runtime.js';
import type { RunContext } from '../runtime/context.js';
import type { Run } from '../runtime/run.js';
import { RowtideError } from '../support/errors.js';
import { parseExactly } from '../support/exact-json.js';
import type { RecentMessages } from '../transport/transport.js';
import { imagesShownBy, type Images, type Withheld } from './shown-changes.js';

const maxChanges = 20;
const maxFields = 100;
const maxValueLength = 2_000;
const maxComparedBodyBytes = 256 << 10;
/** The dashboard asks every few seconds, and a call of a transform can cost money. */
const shownLifetimeMs = 60_000;

/** Values are JSON text, cut short where long. A reader that parsed them would round long numbers. */
export interface SearchHit extends DocumentName {
  fields: { name: string; value: string }[];
}

export interface SearchResult {
  total: number;
  /** False where the server stopped counting. */
  isTotalExact: boolean;
  hits: SearchHit[];
}

export interface KeyChange extends Pick<RowChangeHeader, 'op' | 'version' | 'position' | 'committedAt'> {
  /** Only `delivered` says that the index has taken it. docs/monitoring.md explains the others. */
  delivery: 'waiting' | 'in-flight' | 'delivered' | 'replaced' | 'rejected' | 'dropped' | 'skipped' | 'unknown';
  /** Why it was rejected, for as long as the document's dead letter has that reason. */
  reason?: string;
  /** Those that differ from the state before, as JSON text, and as the transform gives them. */
  fields?: { name: string; before?: string; after?: string }[];
  /** Why there are no `fields`. */
  withheld?: Withheld | 'too-large';
}

export interface KeyHistory {
  /** The newest first. */
  changes: KeyChange[];
  /** Whether these are all that the topic still keeps. */
  isComplete: boolean;
}

const deliveries: Record<RecentMessages['messages'][0]['state'], KeyChange['delivery']> = {
  ready: 'waiting',
  'waiting-retry': 'waiting',
  'in-flight': 'in-flight',
  acknowledged: 'delivered',
  'dead-lettered': 'rejected',
  'passed-over': 'skipped',
  unknown: 'unknown',
};

const remarked: Record<number, KeyChange['delivery']> = {
  [Remark.replaced]: 'replaced',
  [Remark.rejected]: 'rejected',
  [Remark.dropped]: 'dropped',
  [Remark.passedOver]: 'skipped',
};

/** Lets an operator look into a running pipeline, at a bounded cost to it and to the sink. */
export class Inspection {
  /** Of the last look at a history, by version. */
  private lastShown?: { atMs: number; images: Map<number, Images> };

  constructor(
    private readonly context: RunContext,
    readonly currentRun: () => Run | undefined,
  ) {}

  /** One try: whoever is looking would rather hear of an outage than wait it out. */
  async search(index: string, text: string, signal: AbortSignal): Promise<SearchResult> {
    const { client } = this.context;
    // Until its runtime has inspected it, an index of that name may be someone else's.
    const { name } = this.runtimeOf(index).config;
    try {
      const { hits, ...totals } = await searchText((request) => client.send(request, signal), name, text);
      const fieldsOf = (source: object | undefined): SearchHit['fields'] =>
        [...valuesOf(source)].slice(0, maxFields).map(([name, value]) => ({ name, value: cut(value) }));
      return { ...totals, hits: hits.map(({ id, routing, source }) => ({ id, routing, fields: fieldsOf(source) })) };
    } catch (error) {
      if (isIndexMissing(error)) return { total: 0, isTotalExact: true, hits: [] };
      if (!(error instanceof SinkError)) throw error;
      throw new RowtideError(`The sink could not search: ${error.message}`, 'Try again once it is well.');
    }
  }

  /** The recent changes of one document, from the index's topic. */
  async history(index: string, document: DocumentName, signal: AbortSignal): Promise<KeyHistory> {
    const runtime = this.runtimeOf(index);
    const { indexCapture, channel, deadLetters } = runtime;
    const [view] = indexCapture.views.values();
    const [letter] = await deadLetters.find([document], signal);
    const key = letter?.key ?? (view && keyOfDocument(document.id, view.isComposite));
    if (!key) return { changes: [], isComplete: false };

    const group = indexCapture.groupOfKey({ key, routing: document.routing });
    const found = await this.context.deployment.transport.recent(channel, group, maxChanges);
    const images = await abortable(this.imagesOf(runtime, found), signal);
    const changes = found.messages.map(({ body, state, remark = Remark.none }, at): KeyChange => {
      const { op, version, position, committedAt } = decodeHeader(body);
      const delivery = letter?.version === version ? 'rejected' : (remarked[remark] ?? deliveries[state]);
      const hasReason = letter && delivery === 'rejected' && version >= (letter.firstVersion ?? letter.version);
      const change = { op, version, position, committedAt, delivery, reason: hasReason ? letter.reason : undefined };
      const [own, earlier] = [images[at]!, images[at + 1]];
      if (typeof own === 'string') return { ...change, withheld: own };
      // What a query found has no earlier image, but the message before it has.
      const before = own.before === 'null' && typeof earlier === 'object' ? earlier.after : own.before;
      return { ...change, fields: differences(before, own.after) };
    });
    return { changes, isComplete: found.isComplete };
  }

  private async imagesOf(
    runtime: IndexRuntime,
    { messages }: RecentMessages,
  ): Promise<(Images | Withheld | 'too-large')[]> {
    const { lastShown } = this;
    const known = lastShown && Date.now() - lastShown.atMs < shownLifetimeMs ? lastShown : undefined;
    const images = new Map<number, Images>();
    const all = await Promise.all(
      messages.map(async ({ body }) => {
        if (body.length > maxComparedBodyBytes) return 'too-large' as const;
        const { version } = decodeHeader(body);
        const isCurrent = version > runtime.indexCapture.state.definedAt;
        const shown = (isCurrent && known?.images.get(version)) || (await imagesShownBy(runtime, body));
        if (typeof shown === 'object') images.set(version, shown);
        return shown;
      }),
    );
    this.lastShown = { atMs: known?.atMs ?? Date.now(), images };
    return all;
  }

  private runtimeOf(index: string): IndexRuntime {
    const { name } = indexNamed(this.context.config, index);
    const runtime = this.currentRun()?.runtimeOf(name);
    if (!runtime)
      throw new RowtideError('The pipeline is still starting.', 'Try again once both servers have answered.');
    return runtime;
  }
}

function valuesOf(document: object | null | undefined): Map<string, string> {
  return new Map(Object.entries(document ?? {}).map(([name, value]) => [name, stringify(value) ?? 'null']));
}

function differences(earlier: string, later: string): KeyChange['fields'] {
  const [before, after] = [valuesOf(parseExactly(earlier) as object), valuesOf(parseExactly(later) as object)];
  return [...new Set([...after.keys(), ...before.keys()])]
    .filter((name) => before.get(name) !== after.get(name))
    .slice(0, maxFields)
    .map((name) => {
      const [was, is] = [before, after].map((values) => values.get(name)).map((value) => value && cut(value));
      return { name, before: was, after: is };
    });
}

function cut(value: string): string {
  return value.length > maxValueLength ? `${value.slice(0, maxValueLength)}…` : value;
}
