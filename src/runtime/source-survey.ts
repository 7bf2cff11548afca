import type { Logger } from 'pino';
import type { IndexConfig } from '../config/index-config.js';
import { bindViews } from '../documents/bind-views.js';
import { ColumnHistory } from '../documents/column-history.js';
import type { DocumentDefinition } from '../documents/definition.js';
import { DocumentKeys } from '../documents/document-keys.js';
import { MissingTableError } from '../documents/query/binder.js';
import { SqlTrial } from '../documents/sql-trial.js';
import type { OnMissingColumn } from '../documents/shape.js';
import { candidatesOf, mentionsOf, namesFor, tablesOfView, type LookUp } from '../documents/table-names.js';
import type { TableView } from '../documents/table-view.js';
import { displayName, hasAction, type Table, type TableName } from '../model/table.js';
import { findFilterFaults, findSettingFaults, hiddenParent } from '../mysql/connection/preflight.js';
import { describeServer, type Server } from '../mysql/connection/server.js';
import type { Session } from '../mysql/connection/session.js';
import { isAccessDenied, isSourceUnavailable } from '../mysql/connection/source-errors.js';
import { adviceOnUnlogged } from '../mysql/connection/unlogged-advice.js';
import { quoteTable } from '../mysql/query/sql.js';
import { isHidden, listTables } from '../mysql/schema/read-tables.js';
import { readTablesAndViews } from '../mysql/schema/read-views.js';
import { expandPatterns, hasWildcard, matchesPattern } from '../mysql/schema/table-pattern.js';
import { RowtideError, type Advice } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';

/** A source as it is now, with the tables that some indexes name. */
export class SourceSurvey {
  private readonly tables = new Map<string, Table | undefined>();
  readonly tableOf: LookUp = (name) => this.tables.get(quoteTable(name));

  private constructor(
    private readonly session: Session,
    readonly server: Server,
    private readonly roots: TableName[],
    private readonly columns: ColumnHistory,
  ) {}

  static async take(session: Session, indexes: IndexConfig[], columns = new ColumnHistory()): Promise<SourceSurvey> {
    const server = await describeServer(session);
    const patterns = indexes.flatMap(({ document }) => document.tables);
    const survey = new SourceSurvey(
      session,
      server,
      await expandPatterns(session, patterns, server.ignoresNameCase),
      columns.copy(),
    );
    const namesOf = ({ document }: IndexConfig): TableName[] => [
      ...mentionsOf(document).flatMap(({ table }) => (hasWildcard(table) ? [] : table)),
      ...survey.rootsOf(document).flatMap((root) => [root, ...namesFor(document, root, survey.tableOf)]),
    ];
    await survey.readAll(() => indexes.flatMap(namesOf));
    const tables = [...new Set(survey.tables.values())].filter((table) => table !== undefined);
    survey.columns.noteRead(
      tables,
      indexes.map(({ document }) => document.tables),
    );
    return survey;
  }

  settingFaults(): Promise<RowtideError[]> {
    const databases = [...this.roots, ...this.tables.values()].flatMap((table) => table?.database ?? []);
    return findSettingFaults(this.session, this.server, databases);
  }

  /** Adds the tables that foreign keys lead to, through every level. */
  readAncestors(): Promise<void> {
    return this.readAll(() =>
      [...this.tables.values()].flatMap((table) => table?.foreignKeys.map(({ parent }) => parent) ?? []),
    );
  }

  /**
   * Tries a definition on the tables.
   * @param hasWorked whether it has before, so that what is missing has been dropped and is no typing error
   * @returns a view for each of its tables that exists
   */
  async viewsOf(index: IndexConfig, hasWorked: boolean, log: Logger): Promise<TableView[]> {
    const { document } = index;
    const at = document.at(document.query ? 'sql' : 'table');
    const named = [...document.tables.map((table) => ({ table, at })), ...mentionsOf(document)];
    for (const { table, at } of named) if (!hasWildcard(table)) await this.checkTable(table, at, hasWorked);
    for (const name of document.tables.some(hasWildcard) ? this.rootsOf(document) : [])
      await this.checkTable(name, at, true);
    const roots = await this.completeRootsOf(document, hasWorked);
    const view = roots.find(({ query }) => query !== undefined);
    if (view && index.ids !== 'single')
      throw new RowtideError(
        `${displayName(view)} is a view, and only tables can be merged.`,
        `Write a UNION ALL in sql: ${at}`,
      );

    const trial = new SqlTrial(this.session, document);
    await trial.checkText(roots.length > 0);
    // Among merged tables, a column that only some have is no typing error either.
    const misses = new Map<string, Set<Table>>();
    const views = roots.flatMap((root) => {
      const onMissing: OnMissingColumn = (error) => {
        const name = JSON.stringify([error.location, error.column]);
        misses.set(name, (misses.get(name) ?? new Set<Table>()).add(root));
        if ((!hasWorked || error.isExcluded) && misses.get(name)?.size === roots.length) throw error;
        log.debug(error.problem);
      };
      try {
        return bindViews(document, root, this.tableOf, { onMissing, onAdvice: () => undefined }, this.columns);
      } catch (error) {
        if (error instanceof MissingTableError) return [];
        throw error;
      }
    });
    for (const each of views) await trial.tryView(each);
    if (this.server.hidesCascades) await this.checkParents(tablesOf(views));
    return views;
  }

  /** What may keep changes of these views' tables out of the binlog, without being sure to. */
  adviceOnUnlogged(views: TableView[]): Promise<Advice[]> {
    return adviceOnUnlogged(this.session, tablesOf(views));
  }

  private rootsOf({ tables }: DocumentDefinition): TableName[] {
    return tables.flatMap((pattern) =>
      hasWildcard(pattern)
        ? this.roots.filter((name) => matchesPattern(pattern, name, this.server.ignoresNameCase))
        : pattern,
    );
  }

  /** Those for which every table that the definition names exists. */
  private async completeRootsOf(document: DocumentDefinition, hasWorked: boolean): Promise<Table[]> {
    const roots: Table[] = [];
    for (const root of new Set(this.rootsOf(document).flatMap((name) => this.tableOf(name) ?? []))) {
      let isComplete = true;
      for (const { table, at } of mentionsOf(document)) {
        const candidates = candidatesOf(document, table, root);
        const found = candidates.find(this.tableOf);
        isComplete &&= found !== undefined;
        // A table that is hidden from the account must not be taken for one that is missing.
        if (hasWildcard(table) && found !== candidates[0])
          await this.checkTable(candidates[0]!, at, hasWorked || found !== undefined);
      }
      if (isComplete) roots.push(root);
    }
    return roots;
  }

  /** A cascade is worked out from the row events of the parent, which takes its definition. */
  private async checkParents(tables: Table[]): Promise<void> {
    const seen = new Set(tables.map(quoteTable));
    for (let level = tables; level.length > 0;) {
      const keys = level.flatMap(({ foreignKeys }) => foreignKeys.filter(hasAction));
      const parents = keys
        .map(({ parent }) => parent)
        .filter((name) => !seen.has(quoteTable(name)) && seen.add(quoteTable(name)));
      await this.readAll(() => parents);
      for (const name of parents) if (await isHidden(this.session, name)) throw hiddenParent(name);
      level = parents.flatMap((name) => this.tableOf(name) ?? []);
      const elsewhere = level
        .map(({ database }) => database)
        .filter((name) => tables.every(({ database }) => database !== name));
      const [fault] = elsewhere.length > 0 ? await findFilterFaults(this.session, this.server, elsewhere) : [];
      if (fault) throw new RowtideError(`${fault.problem} Its tables cascade into a synced one.`, fault.fix);
    }
  }

  /** @param namesOf what is wanted, which can grow with what has been read */
  private async readAll(namesOf: () => TableName[]): Promise<void> {
    for (;;) {
      const unread = namesOf().filter((name) => !this.tables.has(quoteTable(name)));
      const distinct = [...new Map(unread.map((name) => [quoteTable(name), name])).values()];
      if (distinct.length === 0) return;
      const tables = await readTablesAndViews(this.session, distinct);
      distinct.forEach((name, at) => this.tables.set(quoteTable(name), tables[at]));
      for (const table of tables) if (table) this.tables.set(quoteTable(table), table);
    }
  }

  /** The server hides from an account the tables and columns that it may not read, so only a query tells. */
  private async checkTable(name: TableName, at: string, mayBeMissing: boolean, views: Table[] = []): Promise<void> {
    const table = this.tableOf(name);
    if (table?.query !== undefined) {
      // Renaming can make views name each other.
      for (const inner of views.includes(table) ? [] : tablesOfView(table))
        await this.checkTable(inner, `the view ${displayName(table)}`, mayBeMissing, [...views, table]);
      return;
    }
    await this.session.query(`SELECT * FROM ${quoteTable(name)} LIMIT 0`).catch((error: unknown) => {
      if (isSourceUnavailable(error) || isAccessDenied(error)) throw error;
    });
    if (table || mayBeMissing) return;
    const suggestion = didYouMean(name.name, await listTables(this.session, name.database));
    throw new RowtideError(`Table ${displayName(name)} does not exist.${suggestion}`, `Create it, or correct ${at}`);
  }
}

/** Reads an index's tables afresh. @returns its views in the order of their names, with what names their documents */
export async function surveyKeys(
  session: Session,
  index: IndexConfig,
  columns: ColumnHistory,
  hasWorked: boolean,
  log: Logger,
): Promise<DocumentKeys[]> {
  const views = await (await SourceSurvey.take(session, [index], columns)).viewsOf(index, hasWorked, log);
  return views.sort((a, b) => (a.name < b.name ? -1 : 1)).map((view) => new DocumentKeys(view, index.ids));
}

function tablesOf(views: TableView[]): Table[] {
  return [...new Set(views.flatMap(({ dependencies }) => dependencies.map(({ table }) => table)))];
}
