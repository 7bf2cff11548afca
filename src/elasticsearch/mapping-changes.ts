/**
 * How the mapping of an index differs from the wanted one.
 *
 * Types are compared with what the server shows. Parameters are not, because it hides defaults and adds its own: one
 * has changed if the file now says something else than Rowtide last asked for. Whether a changed parameter needs a new
 * index is for the server to say, by refusing the update. The lists here only forecast its answer.
 */
import { isDeepStrictEqual } from 'node:util';
import { isGenerated, type FoundIndex } from './indexes.js';
import { expandDots, isObject, own, plain, typeOf, type Mapping, type Properties } from './mappings.js';

/** Parameters of which an update holds only for the documents that are written after it. */
const indexingParameters = new Set(
  'ignore_above ignore_malformed ignore_z_value coerce copy_to dynamic orientation depth_limit'.split(' '),
);
/** What says how fields are mapped that the mapping does not name. Each has the value that undoes it. */
const rulesForNewFields: Mapping = {
  dynamic_templates: [],
  date_detection: true,
  numeric_detection: false,
  dynamic_date_formats: ['strict_date_optional_time', 'yyyy/MM/dd HH:mm:ss||yyyy/MM/dd'],
};
const updatableParameters = new Set([
  ...indexingParameters,
  ...Object.keys(rulesForNewFields),
  ...'search_analyzer search_quote_analyzer fielddata fielddata_frequency_filter eager_global_ordinals'.split(' '),
  ...'split_queries_on_whitespace boost meta runtime'.split(' '),
]);
/** The server shows these only where they were asked for. */
const neverAdded = new Set(
  'analyzer search_analyzer normalizer index doc_values format null_value copy_to ignore_above'.split(' '),
);
/** Values that the server leaves out when it shows a mapping. */
const defaults: Mapping = {
  ...rulesForNewFields,
  index: true,
  doc_values: true,
  enabled: true,
  store: false,
  coerce: true,
  ignore_malformed: false,
  fielddata: false,
  eager_global_ordinals: false,
  index_phrases: false,
  split_queries_on_whitespace: false,
  position_increment_gap: 100,
  ignore_z_value: true,
  meta: {},
  _source: { enabled: true },
  _routing: { required: false },
  term_vector: 'no',
  similarity: 'BM25',
  element_type: 'float',
  format: 'strict_date_optional_time||epoch_millis',
};
/** For a generated type, the others that do as well: those that stand in where a server lacks it, and wider ones. */
const standIns: Record<string, string[]> = {
  unsigned_long: ['keyword'],
  dense_vector: ['knn_vector', 'object'],
  knn_vector: ['object'],
  float: ['double'],
};

export interface ParameterChange {
  /** Such as `name has analyzer simple, and should have english`. */
  description: string;
  /** Whether the server is expected to take it. */
  isUpdatable: boolean;
  /** Whether documents have to be written again for it. */
  outdates: boolean;
}

export interface MappingChanges {
  /** What to send, so that the index has every wanted field and parameter. */
  update: Mapping & { properties: Properties };
  /** Whether that adds a field. */
  adds: boolean;
  parameters: ParameterChange[];
  /** What no update can mend. */
  conflicts: string[];
}

export interface WantedMapping {
  /** The generated fields, with the file's over them. */
  properties: Properties;
  /** The file's `mappings`. */
  written: Mapping;
  /** Whether documents can have fields that no column gives. */
  hasOtherFields: boolean;
}

/** One field, or the root: as the server shows it, as it is wanted, and as the file has it now and had it before. */
interface Versions {
  has: Mapping;
  want: Mapping;
  written: Mapping | undefined;
  former: Mapping | undefined;
}

export function compareMapping(found: FoundIndex, wanted: WantedMapping): MappingChanges {
  const asked = found.metadata?.asked?.mappings;
  const expanded = ({ properties = {}, ...rest }: Mapping): Mapping => ({
    ...rest,
    properties: expandDots(properties),
  });
  const comparison = new MappingComparison(isGenerated(found), asked !== undefined, wanted.hasOtherFields);
  const update = comparison.ofRoot({
    has: expanded({ ...found.parameters, properties: found.properties }),
    want: { ...wanted.written, properties: wanted.properties },
    written: expanded(wanted.written),
    former: asked === undefined ? undefined : expanded(JSON.parse(asked) as Mapping),
  });
  const { adds, parameters, conflicts } = comparison;
  return { update, adds, parameters, conflicts };
}

/** What to send, so that an index has every wanted field. It changes none that is there. */
export function additionsTo(existing: Properties, wanted: Properties, written: Properties = {}): Properties {
  const additions = Object.entries(wanted).flatMap(([name, want]): [string, Mapping][] => {
    const has = own(existing, name);
    if (!has) return [[name, want]];
    if (isObject(has) !== isObject(want) || has.enabled === false) return [];
    // Subfields are added only where the user asks for them: the generated ones would slow an index of theirs down.
    const key = isObject(want) ? 'properties' : 'fields';
    const inFile = own(written, name)?.[key];
    const below = additionsTo(has[key] ?? {}, (isObject(want) ? want.properties : inFile) ?? {}, inFile);
    return Object.keys(below).length > 0 ? [[name, { ...has, [key]: below }]] : [];
  });
  return Object.fromEntries(additions);
}

class MappingComparison {
  adds = false;
  readonly parameters: ParameterChange[] = [];
  readonly conflicts: string[] = [];

  constructor(
    private readonly isGenerated: boolean,
    private readonly hasRecord: boolean,
    private readonly hasOtherFields: boolean,
  ) {}

  ofRoot(root: Versions): MappingChanges['update'] {
    const update: MappingChanges['update'] = { properties: this.ofChildren(root, 'properties', '') };
    // `_meta` goes with Rowtide's metadata.
    for (const name of this.changedParameters(root).filter((each) => each !== '_meta')) {
      const value = root.written?.[name];
      if (value === undefined && !this.isGenerated) continue;
      const removals = Object.keys(root.former?.runtime ?? {}).map((field) => [field, null]);
      update[name] =
        name === 'runtime'
          ? { ...Object.fromEntries(removals), ...(value as object | undefined) }
          : (value ?? (name === 'dynamic' ? true : rulesForNewFields[name]));
      const isRule = Object.hasOwn(rulesForNewFields, name);
      const hasRuled = isRule && this.hasRecord && this.isGenerated && hasUnnamedFields(root.has, root.want);
      if (update[name] === undefined || hasRuled) this.conflicts.push(describe('the mapping', name, root));
      else this.noteChange('the mapping', name, root);
    }
    return update;
  }

  private ofChildren(parent: Versions, key: 'properties' | 'fields', prefix: string): Properties {
    const [existing, written, former] = [parent.has[key], parent.written?.[key], parent.former?.[key]];
    const wanted = (key === 'properties' ? parent.want.properties : written) ?? {};
    for (const name of this.isGenerated ? Object.keys(former ?? {}) : []) {
      const isFilled = key === 'fields' || prefix !== '' || this.hasOtherFields;
      if (isFilled && own(existing, name) && !own(parent.want[key], name))
        this.conflicts.push(`${prefix}${name} is mapped as the file no longer says`);
    }
    // A subfield that the file has stopped naming can be a generated one too.
    const names = Object.keys(parent.want[key] ?? {}).filter((name) => own(wanted, name) ?? own(former, name));
    const updates = names.flatMap((name): [string, Mapping][] => {
      const [has, want] = [own(existing, name), own(parent.want[key], name)!];
      this.adds ||= !has;
      const field = has && { has, want, written: own(written, name), former: own(former, name) };
      const update = field ? this.ofField(field, prefix + name) : want;
      return update ? [[name, update]] : [];
    });
    return Object.fromEntries(updates);
  }

  /** @returns what to send for it, if anything */
  private ofField(field: Versions, path: string): Mapping | undefined {
    const { has, want, written, former } = field;
    const isOurs = this.isGenerated || written !== undefined;
    if (!written && !former && standIns[typeOf(want)]?.includes(typeOf(has))) return undefined;
    const areObjects = isObject(has) && isObject(want);
    if (typeOf(has) !== typeOf(want) && (!areObjects || this.isGenerated || written?.type !== undefined)) {
      if (isOurs) this.conflicts.push(`${path} is mapped as ${typeOf(has)}, and should be ${typeOf(want)}`);
      return undefined;
    }
    // The server would take an update that leaves these out, and keep them as they are.
    for (const name of areObjects ? ['enabled'] : written ? [] : ['dims', 'dimension']) {
      const differs = plain(has[name] ?? defaults[name]) !== plain(want[name] ?? defaults[name]);
      if (differs && isOurs) return void this.conflicts.push(describe(path, name, field));
    }
    if (has.enabled === false) return undefined;

    const changed = isOurs ? this.changedParameters(field) : [];
    for (const name of changed) {
      if (areObjects && want[name] === undefined) this.conflicts.push(describe(path, name, field));
      else this.noteChange(path, name, field);
    }
    const key = areObjects ? 'properties' : 'fields';
    const below = this.ofChildren(field, key, `${path}.`);
    if (changed.length + Object.keys(below).length === 0) return undefined;
    const update: Mapping = { ...has, ...Object.fromEntries(changed.map((name) => [name, want[name]])) };
    return Object.keys(below).length > 0 ? { ...update, [key]: below } : update;
  }

  private changedParameters({ has, want, written, former }: Versions): string[] {
    // Without a record, what the index has beyond the file's entry is from an earlier entry, if Rowtide made the index.
    const leftOver = !this.hasRecord && this.isGenerated && written ? Object.keys(has) : [];
    const names = new Set([
      ...Object.keys({ ...former, ...written }),
      ...leftOver.filter((name) => neverAdded.has(name) && !isImplied(has, name)),
    ]);
    return [...names].filter((name) => {
      const value = want[name] ?? undefined;
      if (['type', 'properties', 'fields'].includes(name)) return false;
      if (this.hasRecord && isDeepStrictEqual(former?.[name] ?? undefined, value)) return false;
      if (value === undefined) return has[name] !== undefined;
      const shown = has[name] ?? defaultOf(has, name);
      return former?.[name] === undefined ? !includes(shown, value) : plain(shown) !== plain(value);
    });
  }

  private noteChange(path: string, name: string, field: Versions): void {
    const isUpdatable = updatableParameters.has(name) || (name === 'norms' && plain(field.want.norms) === 'false');
    const outdates = indexingParameters.has(name);
    this.parameters.push({ description: describe(path, name, field), isUpdatable, outdates });
  }
}

function describe(path: string, name: string, { has, want }: Versions): string {
  const shown = (value: unknown): string => plain(value ?? undefined) || 'unset';
  return `${path} has ${name} ${shown(has[name])}, and should have ${want[name] === undefined ? 'its default' : shown(want[name])}`;
}

function defaultOf(has: Mapping, name: string): unknown {
  const isText = ['text', 'search_as_you_type', 'annotated_text'].includes(typeOf(has));
  if (name === 'norms') return isText;
  if (name === 'index_options' && (isText || has.type === 'keyword')) return isText ? 'positions' : 'docs';
  if (name === 'search_analyzer') return has.analyzer;
  if (name === 'search_quote_analyzer') return has.search_analyzer ?? has.analyzer;
  return defaults[name];
}

/** The server spells out these parameters for some fields by itself. */
function isImplied(has: Mapping, name: string): boolean {
  return has[name] === 'default' || !['text', 'keyword', 'date', 'long', 'integer', 'double'].includes(typeOf(has));
}

/** Whether the server shows this value, with whatever defaults it has filled in. */
function includes(shown: unknown, value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return plain(shown) === plain(value);
  if (typeof shown !== 'object' || shown === null) return false;
  return Object.entries(value).every(([key, inner]) => includes((shown as Mapping)[key], inner));
}

export function hasUnnamedFields(has: Mapping, want: Mapping | undefined): boolean {
  return (
    !want ||
    Object.entries(has.properties ?? {}).some(([name, inner]) => hasUnnamedFields(inner, own(want.properties, name)))
  );
}
