import { isDeepStrictEqual } from 'node:util';
import type { Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import type { SqlSource } from '../mysql/query/sql-nodes.js';
import { checkColumnOrder } from './columns.js';
import { signatureOf, type Uses } from './dependencies.js';
import { shapesOf, type Embed } from './embed.js';
import { readsTables } from './expressions.js';
import { FoundDocuments } from './found-documents.js';
import { followJoinPath, remainderOf } from './join-path.js';
import type { LeftOutColumn } from './left-out.js';
import { PageReader, type ReaderParts } from './page-reader.js';
import type { Binder } from './query/binder.js';
import type { QueryRows } from './query/query-rows.js';
import type { RootKeys } from './root-keys.js';
import type { Shape } from './shape.js';
import type { JoinPath, Page, PageRequest, View } from './view.js';

export interface ViewParts extends ReaderParts {
  name: string;
  dependencies: Uses;
  binders: Binder[];
  /** Whether another branch of its query can give the same ids. */
  sharesIds?: boolean;
  /** See `Observer.keepsViews`. */
  isKept: boolean | undefined;
}

/** A document definition applied to one root table as it is now. `bindViews` makes them. */
export class TableView implements View {
  readonly name: string;
  readonly table: Table;
  readonly id: string[];
  readonly isIdUnique: boolean;
  readonly routing?: string;
  readonly render?: View['render'];
  readonly dependencies: Uses;
  readonly hasUnorderedArrays: boolean;
  readonly signature: string;
  readonly leftOut: LeftOutColumn[];
  readonly keys: RootKeys;
  readonly shape: Shape;
  readonly embeds: Embed[];
  readonly query: QueryRows | undefined;
  /** Its query, its subqueries, and the views that they name. */
  readonly sources: SqlSource[];
  private readonly screened: Table[];
  private readonly pages: PageReader;
  /** Whether a change of another table can take a document away. */
  private readonly isFilteredByOthers: boolean;

  constructor(parts: ViewParts) {
    const { keys, shape, embeds, query, binders } = parts;
    const { where, computed } = shape.definition;
    ({ name: this.name, dependencies: this.dependencies } = parts);
    ({ table: this.table, id: this.id, routing: this.routing } = keys);
    [this.keys, this.shape, this.embeds, this.query] = [keys, shape, embeds, query];
    this.isIdUnique = keys.isIdUnique && !parts.sharesIds;
    this.hasUnorderedArrays = binders.some(({ hasUnorderedArrays }) => hasUnorderedArrays);
    this.sources = [...new Set(binders.flatMap(({ sources }) => [...sources]))];
    const shapes = shapesOf(parts);
    this.leftOut = shapes.flatMap(({ screen }) => screen.leftOut);
    this.screened = parts.isKept ? [...new Set(shapes.flatMap(({ screen }) => screen.screenedTables))] : [];
    const fields = shapes.map((each) => each.fields.map(({ name }) => name).sort());
    this.signature = JSON.stringify([keys.expressions, this.isIdUnique, fields, ...this.dependencies.map(signatureOf)]);
    this.pages = new PageReader(parts);
    this.isFilteredByOthers = query !== undefined || readsTables(where);
    if (!query && !keys.isComputed && where === undefined && computed.length === 0 && embeds.length === 0)
      this.render = (row, out) => shape.render(row, out);
  }

  async read(session: Session, request: PageRequest): Promise<Page> {
    const page = await this.readPage(session, request);
    // A query goes by names. If an excluded column has taken another's name, the page has its values.
    for (const table of request.onlyKeys ? [] : this.screened) await checkColumnOrder(session, table);
    return page;
  }

  private async readPage(session: Session, { joinPath, ids, after, onlyKeys, ...limits }: PageRequest): Promise<Page> {
    if (joinPath) return this.follow(session, joinPath, limits);
    const { table, keys, query } = this;
    // All rows that a query makes one document of are read together, so one of them stands for the others.
    const isDistinct = query !== undefined && !keys.isPerRow;
    const orderBy = table.key.length > 0 && !isDistinct ? table.key : keys.inputs;
    const order = isDistinct ? orderBy.join() : undefined;
    const rows = {
      orderBy,
      isDistinct,
      where: ids && keys.holding(ids),
      after: after?.order === order ? after : undefined,
    };
    const page = await this.pages.read(session, { ...limits, ...rows }, onlyKeys ? 'keys' : 'documents');
    return page.next && isDistinct ? { ...page, next: { ...page.next, order } } : page;
  }

  private async follow(session: Session, joinPath: JoinPath, limits: PageRequest): Promise<Page> {
    const { keys } = this;
    const { last, passed } = await followJoinPath(session, this.dependencies, joinPath, limits);
    if (!last) return { documents: new FoundDocuments(), joinPaths: passed };

    const isOwnChange = joinPath.dependency === 0;
    const mayBeAbsent =
      this.isFilteredByOthers || (isOwnChange && (keys.isComputed || this.shape.definition.where !== undefined));
    const { next, ...page } = await this.pages.read(
      session,
      { ...limits, ...last.rows },
      mayBeAbsent ? 'absent too' : 'documents',
    );
    const joinPaths = [...remainderOf(last.joinPath, next), ...passed];
    if (!isOwnChange || !keys.isComputed || joinPath.after || !isDeepStrictEqual(joinPath.columns, keys.link))
      return { ...page, joinPaths };

    // No page lists a row that is gone.
    const unlisted = this.pages.missingFrom(page, await keys.evaluate(session, joinPath.values));
    if (next) return { ...page, joinPaths, needReread: unlisted };
    return { ...page, joinPaths, absent: [...(page.absent ?? []), ...unlisted] };
  }
}
