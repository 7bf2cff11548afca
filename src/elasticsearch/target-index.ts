import { shapesByPath } from '../documents/embed.js';
import type { TableView } from '../documents/table-view.js';
import { Condition, Semaphore } from '../support/condition.js';
import { RowtideError } from '../support/errors.js';
import { Outage } from '../support/outage.js';
import { isIndexMissing, isSinkUnavailable, SinkError, type SearchClient } from './client.js';
import { exposureOf, type ValueChecks } from './cut-values.js';
import { retypedFields } from './field-types.js';
import { wantedProperties } from './generated-mapping.js';
import { askedOf, forecastOf, type IndexForecast, type IndexRequest } from './index-changes.js';
import { IndexUpdate, type UpdateContext } from './index-update.js';
import {
  changeAliases,
  createNumbered,
  findIndex,
  isGenerated,
  isOwnedBy,
  metadataOf,
  type FoundIndex,
  type IndexMetadata,
  type LeftOutRecord,
  type Send,
  type Writer,
} from './indexes.js';
import { hasUnnamedFields } from './mapping-changes.js';
import { expandDots, flattenSettings, mergeProperties, type Mapping, type Properties } from './mappings.js';
import { refuseUnclaimed, type Claim } from './ownership.js';
import { inheritanceOf, removeSharedAliases } from './succession.js';

/** On by default in Elasticsearch 9, where documents then come back without their vectors. */
const hidesVectors = 'index.mapping.exclude_source_vectors';
/** Types and parameters that the generated mapping can do without, where the server refuses them. */
const optionalFeatures = ['unsigned_long', 'similarity', 'dense_vector', 'knn_vector', hidesVectors];

export class MappingRefusedError extends RowtideError {}

export function dataStreamRefusal(name: string, reason: string): MappingRefusedError {
  return new MappingRefusedError(
    `A template of the sink's makes data streams of the names ${name}-*, and those take no updates: ${reason}`,
    'Choose another name for the index, or add a template of higher priority for these names.',
  );
}

/** What a pipeline file says about an index itself. */
export interface IndexOptions {
  name: string;
  mappings: Mapping;
  settings: object;
  adopt: boolean;
  ingestPipeline?: string;
  transform?: unknown;
  fingerprint: string;
  /** Names a key of the index's definition for an error. */
  at(key: string): string;
}

export interface TargetContext extends UpdateContext {
  client: SearchClient;
  claim: Claim;
  writer?: Writer | undefined;
  /** Only Rowtide uses it, so no write follows the public alias to an index of someone else's. */
  writeAlias: string;
  /** Whether searches use the index, or it is being built to replace the one that they use. */
  isLive: boolean;
  /** What the server's mappings cannot have. It grows with each refusal. */
  lacks: Set<string>;
  /** Called with each look at the index that a change of it may follow. It waits or throws where none may. */
  admit?(found: FoundIndex, signal: AbortSignal): Promise<void>;
}

/** The index behind a name in the pipeline file: whose it is, and whether it is ready for writes. */
export class TargetIndex {
  readonly writeAlias: string;
  readonly outage: Outage;
  found: FoundIndex | undefined;
  /** Where the index differs from its definition in ways that only a new index can mend. */
  conflicts: string[] = [];
  /** Whether `prepare` has ever returned. */
  hasBeenReady = false;
  /** What the transform has returned for the first rows, if the index `predatesTransform`. */
  sample: unknown[] = [];
  private views: TableView[] = [];
  /** A column that could once be cut stays so, since its changes may still be on their way. */
  private canCut = false;
  private valueChecks: ValueChecks | undefined = { whole: [], rounded: [] };
  private readonly update: IndexUpdate;
  private isReady = false;
  private readonly described = new Condition();
  private readonly preparing = new Semaphore(1);

  constructor(
    readonly options: IndexOptions,
    private readonly context: TargetContext,
  ) {
    this.writeAlias = context.writeAlias;
    this.outage = new Outage('the index', context.log);
    this.update = new IndexUpdate(options.name, context);
  }

  /** Set where the values of documents have to be checked, and until the columns are known. */
  get checks(): ValueChecks | undefined {
    return this.valueChecks;
  }

  get aliases(): string[] {
    return this.context.isLive ? [this.options.name, this.writeAlias] : [this.writeAlias];
  }

  get canBePrepared(): boolean {
    return this.found !== undefined || this.views.length > 0;
  }

  /** The generation in the index's metadata, if that is this pipeline's. */
  get generation(): number {
    return this.found && isOwnedBy(this.found, this.context.claim.owner) ? (this.found.metadata?.generation ?? 0) : 0;
  }

  /** Whether another transform may have decided the types of fields. A reindex ends that, and so leads to no other. */
  predatesTransform(views: TableView[]): boolean {
    const { found, options } = this;
    if (!options.transform || !found || !isGenerated(found) || found.metadata?.madeFor === options.fingerprint)
      return false;
    return hasUnnamedFields({ properties: found.properties }, { properties: this.wanted(views) });
  }

  /** Says what documents are to come. */
  expect(views: TableView[]): void {
    this.views = views;
    this.isReady = false;
    this.described.notify();
  }

  /** Has the next `prepare` look at the server again. */
  invalidate(): void {
    this.isReady = false;
  }

  /** Finds the index, and changes nothing. @throws where it is not this pipeline's to write to */
  async inspect(send: Send): Promise<FoundIndex | undefined> {
    let found: FoundIndex | undefined;
    for (const alias of this.aliases) found ??= await findIndex(send, alias);
    this.found = found;
    if (found) await refuseUnclaimed(send, found, this.options, this.context.claim);
    return found;
  }

  isPreparedFor(generation: number): boolean {
    return this.isReady && generation <= this.generation;
  }

  /** Returns when the index exists, has every field, and may get versions of this generation. */
  async prepare(generation: number, signal: AbortSignal): Promise<void> {
    const isPrepared = (): boolean => this.isPreparedFor(generation);
    if (isPrepared()) return;
    const send: Send = (request) => this.context.client.send(request, signal);
    const isTransient = (error: unknown): boolean =>
      isSinkUnavailable(error) || isIndexMissing(error) || isCreatedAlready(error);
    await this.preparing.use(async () => {
      while (!isPrepared()) {
        await this.described.until(() => this.canBePrepared, signal);
        try {
          await this.outage.retry(() => this.attempt(generation, send, signal), isTransient, signal);
        } catch (error) {
          throw this.explain(error);
        }
      }
    }, signal);
  }

  /** What `prepare` will do to the index that `inspect` has found, for these views. */
  forecast(views: TableView[]): IndexForecast | undefined {
    const { found } = this;
    if (!found || views.length === 0) return undefined;
    const forecast = forecastOf(found, this.options.name, this.requestFor(views));
    return { ...forecast, conflicts: [...forecast.conflicts, ...this.retyped(found, views)] };
  }

  private retyped({ parameters, properties }: FoundIndex, views: TableView[]): string[] {
    if (!this.predatesTransform(views)) return [];
    return retypedFields(this.sample, { ...parameters, properties: this.wanted(views) }, properties);
  }

  private requestFor(views: TableView[]): IndexRequest {
    const { mappings, settings, transform, ingestPipeline } = this.options;
    const hasOtherFields = transform !== undefined || ingestPipeline !== undefined;
    return { views, mappings, settings, hasOtherFields, lacks: this.context.lacks };
  }

  wanted(views = this.views): Properties {
    return wantedProperties(views, this.options.mappings, this.context.lacks);
  }

  /** Where the server refuses a type that the mapping can do without, the next attempt does without it. */
  private async attempt(generation: number, send: Send, signal: AbortSignal): Promise<void> {
    const { lacks, log } = this.context;
    // Indexes share the set, so another can learn of the same feature while this one's request is under way.
    const hopedFor = optionalFeatures.filter((name) => !lacks.has(name));
    try {
      await this.bringUpToDate(generation, send, signal);
    } catch (error) {
      const feature =
        error instanceof SinkError ? hopedFor.find((name) => error.message.includes(`[${name}]`)) : undefined;
      if (feature === undefined) throw error;
      if (feature === 'unsigned_long' && !lacks.has(feature)) {
        const fix = 'For ranges and sorting, give such a field the type long in mappings.';
        log.warn({ fix }, 'The sink has no unsigned_long, so BIGINT UNSIGNED and BIT(64) are mapped as keyword');
      }
      lacks.add(feature);
    }
  }

  /** Takes one step at a time, and looks again, so that a kill or a lost answer at any point does no harm. */
  private async bringUpToDate(generation: number, send: Send, signal: AbortSignal): Promise<void> {
    const { context, views, writeAlias } = this;
    const found = await this.inspect(send);
    if (!found) {
      if (views.length > 0) await this.create(send);
      return;
    }
    await context.admit?.(found, signal);

    const request = this.requestFor(views);
    const step = { found, request, metadata: this.metadataFor(found, generation), overrules: !this.hasBeenReady };
    if (found.metadata?.isReopening) return this.update.finishReopening(step, send, signal);

    const absent = this.aliases.filter((alias) => alias !== found.name && !found.aliases.includes(alias));
    if (absent.length > 0) {
      const former = await findIndex(send, writeAlias);
      const removals =
        former && former.name !== found.name ? [{ remove: { index: former.name, alias: writeAlias } }] : [];
      const actions = [...removals, ...absent.map((alias) => ({ add: { index: found.name, alias } }))];
      return changeAliases(send, actions);
    }

    const updated = await this.update.apply(step, send);
    if (!updated) return;
    this.found = updated.found;
    if (views.length > 0) {
      const { canCut, whole, rounded } = exposureOf(views, updated.found.properties);
      this.canCut ||= canCut;
      this.valueChecks = this.canCut || this.options.transform ? { whole, rounded } : undefined;
      this.report([...updated.conflicts, ...this.retyped(updated.found, views)]);
    }
    this.isReady = views === this.views;
    this.hasBeenReady = true;
  }

  private metadataFor({ metadata: former }: FoundIndex, generation: number): IndexMetadata {
    const { claim, writer } = this.context;
    const highest = Math.max(generation, former?.generation ?? 0);
    const server = claim.server ?? former?.server;
    const leftOut = this.views.length > 0 ? leftOutOf(this.views) : former?.leftOut;
    return { ...former, ...metadataOf(claim.owner, highest, former?.created ?? false, writer), server, leftOut };
  }

  private async create(send: Send): Promise<void> {
    const { name } = this.options;
    const { claim, writer, isLive, lacks } = this.context;
    const live = isLive ? undefined : await findIndex(send, name);
    const inherited = inheritanceOf(live, this.options);
    const settings = { ...inherited.settings, ...this.options.settings };
    const explicit = mergeProperties(
      inherited.mappings?.properties ?? {},
      expandDots(this.options.mappings.properties ?? {}),
    );
    const mappings: Mapping = { ...inherited.mappings, ...this.options.mappings, properties: explicit };
    const properties = wantedProperties(this.views, mappings, lacks);
    const _meta = {
      ...(mappings._meta as object | undefined),
      rowtide: {
        ...metadataOf(claim.owner, 0, true, writer),
        ...(inherited.mappings && { inherits: true }),
        asked: askedOf(this.requestFor(this.views)),
        madeFor: this.options.transform ? this.options.fingerprint : undefined,
      },
    };
    // A table can have 4,096 columns, and a string takes two fields.
    const fields = JSON.stringify(properties).split('":{').length;
    const limit = 'mapping.total_fields.limit';
    const room = fields < 900 || flattenSettings(settings).has(limit) ? {} : { [`index.${limit}`]: fields * 2 };
    const hasVectors = JSON.stringify(properties).includes('"type":"dense_vector"');
    const isLeftToUs = !lacks.has(hidesVectors) && !flattenSettings(settings).has(hidesVectors.slice('index.'.length));
    await createNumbered(send, name, this.aliases, {
      settings: { ...room, ...(hasVectors && isLeftToUs && { [hidesVectors]: false }), ...settings },
      mappings: { ...mappings, _meta, properties },
    });
    if (live) await removeSharedAliases(send, live, this.writeAlias);
  }

  private explain(error: unknown): unknown {
    if (!(error instanceof SinkError)) return error;
    if (error.message.includes('data stream')) return dataStreamRefusal(this.options.name, error.message);
    return new MappingRefusedError(
      `The sink refuses the mapping or the settings of ${this.options.name}: ${error.message}`,
      `Correct ${this.options.at(/setting/.test(error.message) ? 'settings' : 'mappings')}`,
    );
  }

  private report(conflicts: string[]): void {
    for (const conflict of conflicts.filter((each) => !this.conflicts.includes(each))) {
      this.context.log.warn({ conflict }, 'The index does not fit its definition, and only a new one can');
    }
    this.conflicts = conflicts;
  }
}

function leftOutOf(views: TableView[]): LeftOutRecord[] | undefined {
  const records = views
    .flatMap((view) => shapesByPath(view))
    .flatMap(([path, { screen }]) =>
      screen.leftOut.map(({ column }) => ({ path, column, formerNames: screen.formerNames.get(column)! })),
    );
  // Merged tables mostly leave out the same columns.
  const distinct = [...new Map(records.map((record) => [JSON.stringify(record), record])).values()];
  return distinct.length > 0 ? distinct : undefined;
}

function isCreatedAlready(error: unknown): boolean {
  return error instanceof SinkError && error.type === 'resource_already_exists_exception';
}
