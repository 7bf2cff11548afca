/**
 * Compares a whole index with its tables, in steps that can be any time apart, with nothing held open between them.
 *
 * It goes by a path of its own. It reads the tables' definitions itself, and builds documents from pages in key order,
 * so a fault in what follows the changes cannot vouch for itself. In a running pipeline, a step that finds something
 * is repeated with the very same queries. So a running and a stopped pipeline are judged alike.
 */
import type { Logger } from 'pino';
import type { Progress, Unproven } from '../../comparison/audit-state.js';
import { buildPage, type AskSource, type BuiltDocument } from '../../comparison/built-documents.js';
import { Comparison, type Difference } from '../../comparison/comparison.js';
import { changedFields } from '../../comparison/harm.js';
import { RowFinder, type SharedId } from '../../comparison/row-finder.js';
import type { IndexConfig } from '../../config/index-config.js';
import type { ColumnHistory } from '../../documents/column-history.js';
import { refresh } from '../../elasticsearch/id-walk.js';
import { findIndex, type Send } from '../../elasticsearch/indexes.js';
import { sourceFormOf } from '../../elasticsearch/stored-form.js';
import { orderOf } from '../../mysql/query/key-order.js';
import { surveyKeys } from '../../runtime/source-survey.js';
import type { LiveIndex, Look } from './live-index.js';

export interface ExaminationParts {
  index: IndexConfig;
  columns: ColumnHistory;
  /** Absent for a stopped pipeline. */
  live: LiveIndex | undefined;
  ask: AskSource;
  send: Send;
  log: Logger;
}

export interface Step extends Look {
  /** How many of each it has read. */
  rows: number;
  documents: number;
  sharedIds?: SharedId[];
  /** With `allowStale`: rows whose documents may have gone stale where no comparison can see it. */
  unsure?: BuiltDocument[];
  /** Undefined at the end. */
  next: Progress | undefined;
}

interface Subject {
  comparison: Comparison;
  rows: RowFinder;
  /** What `LiveIndex.schema` was before the tables were read. */
  schema: unknown;
}

export class Examination {
  private subject: Subject | undefined;

  constructor(private readonly parts: ExaminationParts) {}

  /** False where only ids can be compared. Known after the first step. */
  get comparesContent(): boolean {
    return this.subject?.comparison.form.extent !== 'nothing';
  }

  /** The index of a table that has been dropped is left alone. */
  get hasTables(): boolean {
    return this.subject?.rows.views.length !== 0;
  }

  /** It changes nothing, so it can be repeated after a failure. */
  async step(progress: Progress, maxRows: number): Promise<Step> {
    const { live } = this.parts;
    const look = (isAfresh: boolean): Promise<Step> => this.look(progress, maxRows, isAfresh);
    const first = await look(false);
    return live && first.differences.length > 0 ? live.confirm(look) : first;
  }

  /** Has the pipeline mend what a step has found, as far as the brake allows. @returns the differences that are gone */
  async repair(
    { differences, unsure = [] }: Pick<Step, 'differences' | 'unsure'>,
    progress: Progress,
    maxRows: number,
  ): Promise<Difference[]> {
    const { live } = this.parts;
    if (!live || !this.hasTables) return [];
    await live.rewrite(unsure);
    const tried = await live.repair(differences);
    if (tried.length === 0) return [];
    const after = await this.step(progress, maxRows);
    const left = new Set(after.differences.flatMap((each) => (after.unsteady?.has(each) ? [] : each.id)));
    return tried.filter(({ id }) => !left.has(id));
  }

  /** At the end: what keeps the index from being proven equal, even if no difference is left. */
  async obstacleToProof(): Promise<Unproven | undefined> {
    const obstacle = await this.parts.live?.obstacleToProof();
    return obstacle ?? (this.subject?.comparison.form.extent === 'whole' ? undefined : 'content not compared');
  }

  private async look(progress: Progress, maxRows: number, isAfresh: boolean): Promise<Step> {
    const { live } = this.parts;
    for (;;) {
      const schema = live?.schema;
      try {
        if (isAfresh || !this.subject || this.subject.schema !== schema) this.subject = await this.survey(schema);
        return await (progress.phase === 'rows'
          ? this.lookAtRows(this.subject, progress, maxRows)
          : this.lookAtIds(this.subject, progress, maxRows));
      } catch (error) {
        this.subject = undefined;
        // The query may have met DDL that the stream had yet to reach.
        if (!(await live?.hasOtherSchemaThan(schema, error))) throw error;
      }
    }
  }

  private async survey(schema: unknown): Promise<Subject> {
    const { index, columns, live, ask, send, log } = this.parts;
    const keys = await ask((session) => surveyKeys(session, index, columns, live !== undefined, log));
    const comparison = new Comparison(index, await findIndex(send, index.name), send);
    return { comparison, rows: new RowFinder(index, keys, ask), schema };
  }

  private async lookAtRows(
    { comparison, rows: { views } }: Subject,
    progress: Progress & { phase: 'rows' },
    maxRows: number,
  ): Promise<Step> {
    const [keys, following] = views.filter(({ view }) => view.name >= (progress.table ?? ''));
    if (!keys) return { differences: [], rows: 0, documents: 0, next: { phase: 'ids' } };
    const [table, order] = [keys.view.name, orderOf(keys.view.table)];
    const after = table === progress.table && order === progress.order ? progress.cursor : undefined;
    const { rows, next: cursor } = await buildPage(this.parts.ask, this.parts.index, keys, { after, maxRows });
    const differences = (await comparison.judgeRows(rows)).flatMap(({ difference }) => difference ?? []);
    const nextTable: Progress = following ? { phase: 'rows', table: following.view.name } : { phase: 'ids' };
    const next: Progress = cursor ? { phase: 'rows', table, order, cursor } : nextTable;
    const unsure = await this.unsureAmong(rows, comparison);
    return { differences, unsure, rows: rows.length, documents: 0, next };
  }

  /** Behind an ingest pipeline, a document that still has its row's fields as they are need not be written again. */
  private async unsureAmong(rows: BuiltDocument[], { form, found }: Comparison): Promise<BuiltDocument[]> {
    const { index, send } = this.parts;
    if (!index.document.allowStale || form.extent === 'whole') return [];
    const kept = rows.filter(({ json, failure }) => json !== undefined && failure === undefined);
    const ingested = new Comparison(index, found, send, sourceFormOf(found));
    if (ingested.form.extent !== 'whole') return kept;
    const verdicts = await ingested.judgeRows(kept);
    return kept.filter((row, at) => changedFields(row, verdicts[at]!).length > 0);
  }

  private async lookAtIds(
    { comparison, rows }: Subject,
    { cursor }: Progress & { phase: 'ids' },
    maxRows: number,
  ): Promise<Step> {
    if (!cursor && comparison.found) await refresh(this.parts.send, comparison.found.name);
    const { hits, next } = await comparison.readIds(maxRows, cursor);
    const { orphans, shared } = await rows.lookUp(hits);
    const differences = await comparison.findExtra(orphans);
    // A row that moves between tables can be seen in both, but not twice.
    const doubted = hits.filter((hit) => shared.some(({ id }) => id === hit.id));
    return {
      differences,
      sharedIds: (await rows.lookUp(doubted)).shared,
      rows: 0,
      documents: hits.length,
      next: next && { phase: 'ids', cursor: next },
    };
  }
}
