/**
 * The index's side of a resync: which documents have to be written, and which have to go.
 *
 * Where comparing cannot tell, the answer is to write. That is so where the index does not give documents back as they
 * were written, for a document that is older than a field of the mapping, and when the index does not answer.
 */
import { stringify } from 'lossless-json';
import type { SweepRequest } from '../capture/capture-spec.js';
import { builtOf, type BuiltDocument } from '../comparison/built-documents.js';
import { Comparison, type Verdict } from '../comparison/comparison.js';
import { RowFinder } from '../comparison/row-finder.js';
import type { IndexConfig } from '../config/index-config.js';
import { differingFields, withFieldsOf } from '../documents/difference.js';
import type { DocumentKeys } from '../documents/document-keys.js';
import type { FoundDocuments } from '../documents/found-documents.js';
import { isIndexMissing, isSinkUnavailable, SinkError, type SearchClient } from '../elasticsearch/client.js';
import type { IdPage } from '../elasticsearch/id-walk.js';
import type { TargetIndex } from '../elasticsearch/target-index.js';
import { clearLetters, type DeadLetters, type DocumentName } from '../indexer/dead-letters.js';
import type { IndexSync } from '../indexer/index-sync.js';
import type { IndexWriter } from '../indexer/index-writer.js';
import type { IdCursor } from '../model/id.js';
import { Bytes } from '../support/bytes.js';
import { parseExactly } from '../support/exact-json.js';

const pageIds = 2_000;
const maxShares = 4;
const minShareRows = 250;

export interface ResyncParts {
  config: IndexConfig;
  client: SearchClient;
  target: TargetIndex;
  writer: IndexWriter;
  sync: IndexSync;
  deadLetters: DeadLetters;
}

export class ResyncTarget {
  constructor(private readonly parts: ResyncParts) {}

  async findEqual(keys: DocumentKeys, documents: FoundDocuments, signal: AbortSignal): Promise<boolean[]> {
    const { config, target, writer } = this.parts;
    const comparison = this.comparison(signal);
    if (comparison.form.extent !== 'whole') return [];
    const rows = await builtOf(config, keys, documents);
    const verdicts = await judgeInShares(comparison, rows).catch((error: unknown) => {
      if (error instanceof SinkError) return [];
      throw error;
    });
    await writer.noteVersions(verdicts.map(({ stored }) => stored?.version ?? 0));
    const mappedAt = target.found?.metadata?.mappedAt ?? 0;
    return verdicts.map(({ stored, difference }) => !difference && (stored?.version ?? Infinity) > mappedAt);
  }

  /** Removes the documents that were last written before the resync, and have no row. */
  async sweep({ before, after, views, ask, onPage }: SweepRequest, signal: AbortSignal): Promise<void> {
    const { config, target, writer, sync, deadLetters } = this.parts;
    const rows = new RowFinder(config, views, ask);
    await sync.searchable(signal);
    for (let page = this.readIds(after, signal); ;) {
      const { hits, next } = await page;
      // The index lists the next page while the source is asked about this one.
      if (next) (page = this.readIds(next, signal)).catch(() => undefined);
      await writer.noteVersions(hits.map(({ version }) => version));
      const { orphans } = await rows.lookUp(hits.filter(({ version }) => version < before));
      // With that version, a delete cannot touch a document that has been written since it was seen.
      await writer.writeAll(
        orphans.map(({ id, routing }) => ({ id, routing, version: before })),
        signal,
      );
      if (!next) break;
      await onPage(next, hits.length);
    }
    await target.prepare(0, signal);
    await clearLetters(deadLetters, (letter) => letter.version < before, signal);
    const letters: DocumentName[] = [];
    for await (const { id, routing } of deadLetters.list(signal)) letters.push({ id, routing });
    for (let from = 0; from < letters.length; from += pageIds)
      await this.trim(rows.build(letters.slice(from, from + pageIds)), before, signal);
  }

  /** The old document of a dead letter stays, but not with a field that its row no longer gives, such as an excluded one. */
  private async trim(pages: AsyncIterable<BuiltDocument[]>, before: number, signal: AbortSignal): Promise<void> {
    const { config, target, writer } = this.parts;
    const comparison = this.comparison(signal);
    if (comparison.form.extent !== 'whole') return;
    for await (const page of pages) {
      const verdicts = await target.outage.retry(() => comparison.judgeRows(page), isSinkUnavailable, signal);
      const writes = page.flatMap(({ id, routing, json = '{}', failure }, at) => {
        const { stored } = verdicts[at]!;
        if (stored?.json === undefined || stored.routing !== routing || stored.version >= before || failure) return [];
        const old = parseExactly(stored.json);
        const kept = withFieldsOf([parseExactly(json)], old, config.document);
        return differingFields(old, kept).length === 0
          ? []
          : { id, routing, version: before, source: Bytes.of(stringify(kept)!) };
      });
      await writer.writeAll(writes, signal);
    }
  }

  private async readIds(cursor: IdCursor | undefined, signal: AbortSignal): Promise<IdPage> {
    const { target } = this.parts;
    try {
      return await target.outage.retry(
        () => this.comparison(signal).readIds(pageIds, cursor),
        isSinkUnavailable,
        signal,
      );
    } catch (error) {
      if (!isIndexMissing(error)) throw error;
      // Making it again asks for another resync.
      target.invalidate();
      return { hits: [] };
    }
  }

  private comparison(signal: AbortSignal): Comparison {
    const { config, target, client } = this.parts;
    return new Comparison(config, target.found, (request) => client.send(request, signal));
  }
}

/** The server gets the documents of one request and shard on one thread, so several requests at once take less time. */
async function judgeInShares(comparison: Comparison, rows: BuiltDocument[]): Promise<Verdict[]> {
  const size = Math.max(Math.ceil(rows.length / maxShares), minShareRows);
  const shares = Array.from({ length: Math.ceil(rows.length / size) }, (_, at) =>
    rows.slice(at * size, (at + 1) * size),
  );
  return (await Promise.all(shares.map((share) => comparison.judgeRows(share)))).flat();
}
