import { indexNameLike } from '../../config/index-config.js';
import type { IndexInput } from '../../config/schema.js';
import { convertibleKinds } from '../../documents/conversions.js';
import { displayName, type Column } from '../../model/table.js';
import { quoteName } from '../../mysql/query/sql.js';
import { hasWildcard } from '../../mysql/schema/table-pattern.js';
import { claim, spellName } from '../init/draft.js';
import { secretsOf } from '../init/fields.js';
import type { Rule } from './river-file.js';
import { isExpression, type RiverTable } from './river-tables.js';
import { secretNotice } from './takeover.js';

/** Tables that one definition serves. */
type Group = [RiverTable, ...RiverTable[]];

export interface RiverIndex {
  name: string;
  section: IndexInput;
  /** The columns whose values go into documents unconverted, as far as they are known. */
  plainColumns: Column[];
}

/** @param database that of source.url */
export function indexesOf(tables: RiverTable[], database: string, warnings: string[]): RiverIndex[] {
  const groups = new Map<string, Group>();
  for (const table of tables) {
    const { type, filter, field, pipeline } = table.rule;
    const index = indexOf(table);
    const key = JSON.stringify([index, type?.toLowerCase() || index, idOf(table), filter, field, pipeline]);
    const group = groups.get(key);
    if (group) group.push(table);
    else groups.set(key, [table]);
  }

  const taken = new Set(tables.map(indexOf));
  const begun = new Set<string>();
  return [...groups.values()].flatMap((group) => {
    const [first] = group;
    const index = indexOf(first);
    const name = begun.has(index) ? claim(indexNameLike(`${index}_${first.name}`.replace(/[_*]+$/, '')), taken) : index;
    const warn = (text: string): void => void warnings.push(`Index ${name}: ${text}`);
    if (name !== index) {
      warn(
        `${group.map(displayName).join(', ')} went to ${index}, under another type, key or rule. An index has one definition, so search ${index},${name} from now on.`,
      );
    }
    begun.add(index);
    warnOfRule(first.rule, index, warn);
    return translate(name, group, database, warn) ?? [];
  });
}

function indexOf({ rule, name }: RiverTable): string {
  return indexNameLike(rule.index || name);
}

function idOf({ rule, definitions }: RiverTable): string[] | undefined {
  return rule.id?.length ? rule.id : definitions[0]?.key;
}

function warnOfRule(
  { table, type, parent, filter, pipeline }: Rule,
  index: string,
  warn: (text: string) => void,
): void {
  if (type && ![index, '_doc'].includes(type.toLowerCase())) {
    warn(`type ${type} is not carried over, as Elasticsearch 7 and later have no types.`);
  }
  if (parent) {
    warn(
      `parent ${parent} is not carried over, as Elasticsearch 7 and later have no _parent. Embed the related rows, or keep them on one shard with routing: ${parent}.`,
    );
  }
  if (isExpression(table) && (filter || pipeline)) {
    warn('go-mysql-elasticsearch ignored filter and pipeline in a rule for a pattern. Rowtide applies them.');
  }
}

function translate(name: string, group: Group, database: string, warn: (text: string) => void): RiverIndex | undefined {
  const [first] = group;
  const { rule } = first;
  const known = new Map(
    group.flatMap(({ definitions }) =>
      definitions.flatMap(({ columns }) => columns.map((each) => [each.name, each] as const)),
    ),
  );
  // go-mysql-elasticsearch passes over a name that no column has, letter for letter, where Rowtide would refuse it.
  const exists = (column: string): boolean => {
    if (known.size === 0 || known.has(column)) return true;
    warn(`the rule names ${column}, which is no column. That is left out.`);
    return false;
  };
  const columns = rule.filter?.filter(exists);
  if (columns?.length === 0) {
    warn('it is left out, because its filter keeps no column.');
    return undefined;
  }

  const rename = new Map<string, string>();
  const convert: NonNullable<IndexInput['convert']> = {};
  const converted = new Set<string>();
  for (const [column, spec] of Object.entries(rule.field).filter(([each]) => exists(each))) {
    const [field, ...modifiers] = spec.split(',');
    const modifier = modifiers.join();
    const kind = known.get(column)?.kind;
    if (field && field !== column) rename.set(column, field);
    // A modifier does nothing to a column of another type, and a SET is a list already.
    if (modifier === 'list' && (!kind || convertibleKinds.list.includes(kind))) convert[column] = { split: ',' };
    else if (modifier === 'date' && (!kind || kind === 'integer')) convert[column] = { epoch: 'seconds' };
    else if (!['', 'list', 'date'].includes(modifier))
      warn(`the modifier ${modifier} of ${column} is not carried over.`);
    if (Object.hasOwn(convert, column) || (modifier === 'list' && kind === 'set')) converted.add(column);
  }

  const kept = [...known.values()].filter((column) => columns?.includes(column.name) ?? true);
  // The existing index maps these as numbers, and would reject true and false.
  const bits = kept.filter(({ kind, length }) => kind === 'bit' && length === 1).map((column) => column.name);
  const computed = Object.fromEntries(bits.map((bit) => [rename.get(bit) ?? bit, `${quoteName(bit)} + 0`]));
  for (const bit of bits) rename.delete(bit);

  const spelled = group.map(
    (each) => (each.database === database ? '' : `${spellName(each.database)}.`) + spellName(each.name),
  );
  const isMerged = group.length > 1 || hasWildcard(first);
  // Without id, merged tables would have their names in their ids.
  const id = isMerged || rule.id ? idOf(first) : undefined;
  if (isMerged && !id) warn('id: [id] is a guess. It has to be the primary key, for the documents to keep their ids.');
  const section = {
    table: spelled.length > 1 ? spelled : spelled.join(),
    id: id ?? (isMerged ? ['id'] : undefined),
    columns,
    exclude: bits,
    rename: Object.fromEntries(rename),
    convert,
    computed,
    pipeline: rule.pipeline || undefined,
  };
  const named = [...(columns ?? []), ...(id ?? []), ...rename.keys(), ...Object.keys(convert)];
  const secrets = new Set(group.flatMap(({ definitions }) => definitions.flatMap(secretsOf)));
  for (const column of columns ? [] : secrets) if (!named.includes(column)) warn(secretNotice(column));
  const plainColumns = kept.filter((column) => !converted.has(column.name) && !bits.includes(column.name));
  return { name, section, plainColumns };
}
