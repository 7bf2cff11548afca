// Applies a document definition to the tables as they are now.
import { displayName, type Table, type TableName } from '../model/table.js';
import { nodesOf, refusal } from '../mysql/query/sql-nodes.js';
import { quoteTable } from '../mysql/query/sql.js';
import { RowtideError } from '../support/errors.js';
import { wordsOf } from '../support/words.js';
import { ColumnHistory } from './column-history.js';
import { findColumn, requireColumn } from './columns.js';
import { idField, type DocumentDefinition } from './definition.js';
import { useOf, usesInSql, usesOfEmbed, type Step, type Use, type Uses } from './dependencies.js';
import { Embed, outerColumnsOf, shapesOf } from './embed.js';
import { checkQuery } from './expressions.js';
import { fixedColumns } from './fixed-columns.js';
import { Join } from './join.js';
import { provenanceInResult } from './left-out.js';
import { Binder, scopeOver } from './query/binder.js';
import { BoundQuery } from './query/bound-query.js';
import { originsOf, type IdOrigin, type KeyTemplates } from './query/id-origins.js';
import { columnsIn, hasSubquery, sourceOf, templateOf, type Template } from './query/lineage.js';
import { linksFrom } from './query/links.js';
import { QueryRows } from './query/query-rows.js';
import { columnOf, columnsOf, isSameName, nameOf, type Relation } from './query/scope.js';
import { Subqueries, type BindContext } from './query/subqueries.js';
import { RootKeys } from './root-keys.js';
import { secrecyOf } from './secrets.js';
import { Shape, type Observer } from './shape.js';
import { candidatesOf, type LookUp } from './table-names.js';
import { TableView } from './table-view.js';

/**
 * @param root a table or a view that `definition.tables` names
 * @returns one view, or one for each branch of a UNION
 * @throws MissingTableError, and a RowtideError where the definition does not fit
 */
export function bindViews(
  definition: DocumentDefinition,
  root: Table,
  lookUp: LookUp,
  observer: Observer,
  history = new ColumnHistory(),
): TableView[] {
  const resolve = (name: TableName): Table | undefined => {
    const found = candidatesOf(definition, name, root).map(lookUp).find(Boolean);
    // A join of a table to itself is recognised by identity.
    return found && quoteTable(found) === quoteTable(root) ? root : found;
  };
  const { database, allowStale } = definition;
  const context: BindContext = { ...observer, lookUp: resolve, history, database, allowStale, binders: [] };
  const views =
    definition.query || root.query !== undefined
      ? ofQuery(definition, root, context)
      : [ofTable(definition, root, context)];
  for (const source of views[0]!.sources) checkQuery(source, allowStale, new Set());
  for (const { screen } of shapesOf(views[0]!))
    for (const advice of [...screen.leftOut, ...screen.doubts]) observer.onAdvice(advice);
  return views;
}

function ofTable(given: DocumentDefinition, table: Table, context: BindContext): TableView {
  const id = given.id ?? table.key;
  if (id.length === 0) {
    throw new RowtideError(
      `Table ${displayName(table)} has no primary key, and no unique key without nullable columns.`,
      `Add one, or name columns that identify a row: ${given.at('id')}`,
    );
  }
  const subqueries = Subqueries.over(table, context);
  const { owner, binder } = subqueries;
  const keys = new RootKeys(table, { ...keyTemplatesOf(given, id, owner, table), mergesRows: false }, given.at('id'));
  const definition = subqueries.bind(withoutIdField(given));
  const shape = new Shape(table, definition, context, { keys: namedKeysOf(given) });
  refuseLeftOutId(shape, id, given);
  const embeds = embedsOf(shape, table, context);

  const fixed = fixedColumns(given.where, table);
  const root = useOf('', table, [...shape.used, ...outerColumnsOf(embeds)], {
    link: keys.link,
    isUnlinked: false,
    fixed,
  });
  const dependencies = [
    ...usesInSql(subqueries, binder.tables, linksFrom(owner, binder.equalities, []), [owner, root]).values(),
    ...embeds.flatMap((embed) => usesOfEmbed(embed, '', { use: root, join: embed.through ?? embed.join })),
  ] as Uses;
  return new TableView({
    name: quoteTable(table),
    keys,
    shape,
    embeds,
    dependencies,
    binders: context.binders,
    isKept: context.keepsViews,
  });
}

function ofQuery(given: DocumentDefinition, root: Table, context: BindContext): TableView[] {
  const binder = new Binder(context.lookUp);
  const query = new BoundQuery(given, root, binder);
  const { result, table } = query;
  const origins = originsOf(result, keyTemplatesOf(given, query.id, result, table), binder.equalities);
  const subqueries = new Subqueries(result, binder, context);
  const isIdHidden = findColumn(table, idField) && ![...given.rename.keys()].some((name) => isSameName(name, idField));
  const definition = subqueries.bind({
    ...withoutIdField(given),
    exclude: [...given.exclude, ...(isIdHidden ? [idField] : [])],
  });
  const shape = new Shape(table, definition, context, {
    from: query.from(() => 'FALSE'),
    provenanceOf: provenanceInResult(result),
    keys: namedKeysOf(given),
  });
  refuseLeftOutId(shape, query.id, given);

  return origins.map((origin, at) => {
    const { root: relation, disabled, entanglement } = origin;
    const keys = new RootKeys(relation.table!, origin, given.at(given.id ? 'id' : given.query ? 'sql' : 'table'));
    const relations = binder.tables.filter(({ within }) => !within.some((block) => disabled.includes(block)));
    const links = entanglement ? [] : linksFrom(relation, binder.equalities, disabled);
    const { alias, used, fixed } = relation;
    const own = useOf('', relation.table!, used, { link: keys.link, isUnlinked: false, alias, fixed });
    const uses = usesInSql(subqueries, relations, links, [relation, own]);
    const embeds = embedsOf(shape, storedFormOf(query, origin), context);
    const dependencies = [
      ...uses.values(),
      ...(entanglement ? [useOf(` ${alias}`, own.table, used, { alias })] : []),
      ...embeds.flatMap((embed) => usesOfEmbed(embed, '', entryOf(embed, result, origin, uses))),
    ] as Uses;
    const earlier = origins.slice(0, at).filter((other) => other.root.table === relation.table).length;
    return new TableView({
      name: quoteTable(own.table) + (earlier > 0 ? `#${earlier + 1}` : ''),
      keys,
      shape,
      embeds,
      dependencies,
      binders: context.binders,
      isKept: context.keepsViews,
      query: new QueryRows(query, origin, keys, links),
      sharesIds: origins.length > 1,
    });
  });
}

function namedKeysOf({ id = [], routing }: DocumentDefinition): string[] {
  return routing === undefined ? id : [...id, routing];
}

/** An id is as searchable as a field. One that the file spells out is the author's choice. */
function refuseLeftOutId({ table, screen }: Shape, id: string[], definition: DocumentDefinition): void {
  for (const column of definition.id ? [] : table.columns.filter(({ name }) => id.includes(name))) {
    const isExcluded = definition.exclude.some((name) => isSameName(name, column.name));
    // To exclude a surrogate key is a common way to have it in the id alone.
    const isSurrogate =
      /^(id|uuid|guid)$/.test(wordsOf(column.name).at(-1) ?? '') ||
      screen.provenanceOf(column).origins.some((origin) => origin.table.traits?.autoIncrement === origin.name);
    // An imported river file excludes a BIT(1) only to give it as a number.
    const isFlag = column.kind === 'bit' && column.length === 1;
    const isKeptOut = isExcluded
      ? !(isSurrogate || isFlag) || secrecyOf(table, column) === 'likely'
      : screen.leftOut.some((each) => each.column === column.name);
    if (!isKeptOut) continue;
    throw new RowtideError(
      `Column ${column.name} of ${displayName(table)} ${isExcluded ? 'is excluded' : 'may be a secret'}. It is a part of the table's key, and so would be in the id of each document.`,
      `To allow that, ${isExcluded ? '' : `add ${screen.lineFor('include', column)}, or `}write id: [${id.join(', ')}]. Or name other columns, or a computed hash, at ${definition.at('id')}`,
    );
  }
}

function withoutIdField(definition: DocumentDefinition): DocumentDefinition {
  return { ...definition, computed: definition.computed.filter(({ field }) => field !== idField) };
}

function embedsOf(shape: Shape, outer: Table, context: BindContext): Embed[] {
  shape.checkNames(true);
  const embeds = shape.definition.embed.map((embed) => new Embed(outer, embed, context));
  shape.checkJoinable(outerColumnsOf(embeds));
  return embeds;
}

function keyTemplatesOf(definition: DocumentDefinition, id: string[], owner: Relation, table: Table): KeyTemplates {
  const templateFor = (key: string, name: string): Template => {
    const computed = definition.computed.find(({ field }) => field === name);
    // Of a column and a field with one name, the column is meant.
    if (!computed || owner.columns.some((column) => isSameName(column, name))) {
      const column =
        owner.columns.includes(name) && !owner.table ? name : requireColumn(table, name, definition.at(key)).name;
      return [{ relation: owner, ordinal: owner.columns.indexOf(column) }];
    }
    const source = { sql: computed.sql, at: definition.at('computed'), database: undefined };
    const expression = nodesOf(source);
    const template = templateOf({ expression }, scopeOver(owner, expression));
    if (!hasSubquery(expression) && columnsIn(template).length > 0) return template;
    throw refusal({ source, start: 0 }, `The ${key} has to follow from the columns of one row`, 'Correct the field');
  };
  const { routing } = definition;
  const parts = id.map((name) => templateFor('id', name));
  return { parts: routing === undefined ? parts : [...parts, templateFor('routing', routing)], idLength: id.length };
}

/** The result with the types that its columns have in their tables, by which an embed compares them. */
function storedFormOf({ table, result }: BoundQuery, { disabled }: IdOrigin): Table {
  const columns = columnsOf(result)
    .slice(0, table.columns.length)
    .map((column) => {
      const source = sourceOf(column, (block) => !disabled.includes(block));
      return source ? { ...columnOf(source)!, name: nameOf(column) } : table.columns[column.ordinal]!;
    });
  return { ...table, columns };
}

/** An embed of a query's result is joined to the table that its outer columns come from. */
function entryOf(embed: Embed, result: Relation, { disabled }: IdOrigin, uses: Map<Relation, Use>): Step | undefined {
  const { inner, innerColumns, outerColumns, definition } = embed.through ?? embed.join;
  const sources = outerColumns.map((name) => {
    const source = sourceOf(
      { relation: result, ordinal: result.columns.indexOf(name) },
      (block) => !disabled.includes(block),
    );
    if (source) return source;
    throw new RowtideError(
      `An embed matches ${name}, which is not a column of a table as it is.`,
      `Match one that is, or join the table in the query: ${definition.at('match')}`,
    );
  });
  const { relation } = sources[0]!;
  const match = new Map(
    sources.flatMap((source, at) =>
      source.relation === relation ? [[innerColumns[at]!, nameOf(source)] as const] : [],
    ),
  );
  const use = uses.get(relation);
  return use && { use, join: new Join(use.table, inner, { ...definition, match }, 'inner') };
}
