/**
 * Changes an index in place, as far as its server allows, and says what is left for a reindex.
 *
 * Settings come first, since the mapping may name a new analyzer. The mapping goes last, in one request with the record
 * of what has been asked for. So after a kill at any point, the next look finds what is still to do.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { pathOf, SinkError } from './client.js';
import { exposureOf } from './cut-values.js';
import { wantedProperties } from './generated-mapping.js';
import {
  askedAfter,
  changesPipeline,
  differencesOf,
  obstaclesToReopening,
  unitsOf,
  type IndexRequest,
} from './index-changes.js';
import {
  changeSettings,
  findIndex,
  isEmpty,
  type Asked,
  type FoundIndex,
  type IndexMetadata,
  type Send,
} from './indexes.js';
import { additionsTo, type MappingChanges } from './mapping-changes.js';
import { expandDots, type Mapping } from './mappings.js';
import { reopenWith } from './reopening.js';
import { compareSettings, digestsOf, type SettingChanges, type Settings } from './setting-changes.js';

export interface UpdateContext {
  log: Logger;
  /** The highest version that has been issued. */
  issued?(): number;
  /** Asks for a resync, because an update holds only for documents that are written after it. */
  onOutdated?(reason: string, inference: 'definition' | 'altered'): Promise<void>;
}

export interface UpdateStep {
  found: FoundIndex;
  request: IndexRequest;
  /** What the index's metadata is to say of its owner and its generation. */
  metadata: IndexMetadata;
  /** Whether to undo an operator's change of a dynamic setting that the file names. */
  overrules: boolean;
}

export class IndexUpdate {
  /** The analyzers that the index was last reopened for. The same change is not tried twice. */
  private reopened: { analysis: Settings; refusal: string | undefined } | undefined;

  /** @param name of the index in the pipeline file */
  constructor(
    private readonly name: string,
    private readonly context: UpdateContext,
  ) {}

  /** @returns undefined if the caller has to look at the index again, and call again */
  async apply(step: UpdateStep, send: Send): Promise<{ found: FoundIndex; conflicts: string[] } | undefined> {
    const { found, request, metadata, overrules } = step;
    const { mapping, settings, isAsRequested, ...differences } = differencesOf(found, request, overrules);
    const refused = await this.changeDynamic(step, settings, send);
    const ofRefused = refused.map((name) => `the setting ${name} has changed, and only a new index takes it`);
    const conflicts = [...(isAsRequested ? [] : differences.conflicts), ...ofRefused];
    // While no table is known, nothing says what the mapping should be.
    const isKnown = request.views.length > 0;

    const units = unitsOf(settings.analysis);
    conflicts.push(...obstaclesToReopening(found, this.name, settings));
    if (units.length === 0) this.reopened = undefined;
    else if (isDeepStrictEqual(this.reopened?.analysis, settings.analysis)) {
      const refusal = this.reopened?.refusal ?? 'it has kept the former';
      conflicts.push(`${units.join(' and ')} cannot be changed in place: ${refusal}`);
    } else if (isKnown && conflicts.length === 0) {
      // A block is lifted at the end, and this one is not Rowtide's to lift.
      if (found.settings.get('blocks.write') === 'true')
        throw new SinkError(403, 'cluster_block_exception', `index.blocks.write is set on ${found.name}.`);
      const named = Object.entries(digestsOf(request.settings)).filter(([name]) => name in settings.analysis);
      const { mappings, settings: former } = metadata.asked ?? {};
      const asked = { mappings, settings: { ...former, ...Object.fromEntries(named) } };
      await putMapping(send, step, { ...metadata, asked, isReopening: true });
      return undefined;
    }

    if (isKnown && conflicts.length === 0) {
      try {
        return { found: await this.changeMapping(step, mapping, send), conflicts: [] };
      } catch (error) {
        if (!isRefusal(error) || mapping.parameters.length === 0) throw error;
        const fixed = mapping.parameters.filter(({ isUpdatable }) => !isUpdatable);
        conflicts.push(...(fixed.length > 0 ? fixed.map(({ description }) => description) : [error.message]));
      }
    }
    return { found: await this.addFields(step, refused, send), conflicts: isAsRequested ? ofRefused : conflicts };
  }

  /** For an index whose metadata says that it is being reopened. */
  async finishReopening(step: UpdateStep, send: Send, signal: AbortSignal): Promise<void> {
    const { found, request, metadata } = step;
    const { analysis } = compareSettings(found, request.settings, true);
    const refusal = await reopenWith(send, found, analysis, signal);
    this.reopened = { analysis, refusal };
    await putMapping(send, step, { ...metadata, isReopening: undefined });
    if (refusal === undefined) this.report(unitsOf(analysis));
  }

  /** @returns the settings that the index was not created with, and that the server does not change in place */
  private async changeDynamic({ found, request }: UpdateStep, changes: SettingChanges, send: Send): Promise<string[]> {
    if (changesPipeline(changes)) await this.context.onOutdated?.('its ingest pipeline has changed', 'definition');
    const refused: string[] = [];
    for (const [name, value] of Object.entries(changes.dynamic)) {
      try {
        await changeSettings(send, found.name, { [name]: value });
        this.report([name]);
      } catch (error) {
        if (!isRefusal(error) || !/non dynamic|not updateable/.test(error.message)) throw error;
        if (found.metadata?.asked?.settings[name] !== digestsOf(request.settings)[name]) refused.push(name);
      }
    }
    return refused;
  }

  private async changeMapping(
    step: UpdateStep,
    { update, adds, parameters }: MappingChanges,
    send: Send,
  ): Promise<FoundIndex> {
    const { found, request } = step;
    // Whoever wrote an index that has no record may have let values be cut, and comparing documents does not show that.
    const mayHoldCutValues =
      found.metadata?.asked?.mappings === undefined && exposureOf(request.views, found.properties).cutsFractions;
    const outdates = mayHoldCutValues || parameters.some((each) => each.outdates);
    const isStale = (adds || outdates) && !(await isEmpty(send, found.name));
    const changed = await this.put(step, update, askedAfter(found, request, true, []), isStale, send);
    this.report(parameters.filter(({ isUpdatable }) => isUpdatable).map(({ description }) => description));
    // OpenSearch goes on answering counts and aggregations from its cache, as the former search analyzer had them.
    if (parameters.length > 0)
      await send({ method: 'POST', path: pathOf(found.name, '_cache', 'clear'), query: { request: true } }).catch(
        ignoreSinkError,
      );
    if (outdates && isStale) await this.context.onOutdated?.('its documents have to be indexed anew', 'altered');
    return changed;
  }

  /** An index that does not fit is still written to until its successor is ready, and must not guess new fields. */
  private async addFields(step: UpdateStep, refused: string[], send: Send): Promise<FoundIndex> {
    const { found, request } = step;
    const add = async (mappings: Mapping): Promise<FoundIndex> => {
      const wanted = wantedProperties(request.views, mappings, request.lacks);
      const properties = additionsTo(expandDots(found.properties), wanted, expandDots(mappings.properties ?? {}));
      const isStale = Object.keys(properties).length > 0 && !(await isEmpty(send, found.name));
      return this.put(step, { properties }, askedAfter(found, request, false, refused), isStale, send);
    };
    // The file's entry for a new field can name an analyzer that only the successor has.
    return add(request.mappings).catch((error: unknown) => {
      if (!isRefusal(error)) throw error;
      return add({});
    });
  }

  private async put(
    step: UpdateStep,
    update: MappingChanges['update'],
    asked: Asked,
    isStale: boolean,
    send: Send,
  ): Promise<FoundIndex> {
    const { found, request } = step;
    const mappedAt = (isStale ? this.context.issued?.() : undefined) ?? step.metadata.mappedAt;
    const metadata = { ...step.metadata, mappedAt, asked };
    const hasUpdate = Object.keys(update).length > 1 || Object.keys(update.properties).length > 0;
    if (hasUpdate || !isDeepStrictEqual(JSON.parse(JSON.stringify(metadata)), found.metadata))
      await putMapping(send, step, metadata, update);
    else if (Object.keys(compareSettings(found, request.settings, step.overrules).dynamic).length === 0) return found;
    return (await findIndex(send, found.name)) ?? found;
  }

  private report(changes: string[]): void {
    for (const change of changes) this.context.log.info({ change }, 'The index is updated in place');
  }
}

/** The server replaces `_meta` whole, so the members that are not Rowtide's go with it. */
function putMapping(
  send: Send,
  { found, request }: UpdateStep,
  rowtide: IndexMetadata,
  update: Mapping = {},
): Promise<void> {
  const former = (JSON.parse(found.metadata?.asked?.mappings ?? '{}') as Mapping)._meta ?? {};
  const others = Object.entries(found.meta).filter(([key]) => !Object.hasOwn(former, key));
  const _meta = { ...Object.fromEntries(others), ...(request.mappings._meta as object | undefined), rowtide };
  return send({ method: 'PUT', path: pathOf(found.name, '_mapping'), body: { ...update, _meta } });
}

function ignoreSinkError(error: unknown): void {
  if (!(error instanceof SinkError)) throw error;
}

function isRefusal(error: unknown): error is SinkError {
  return error instanceof SinkError && error.status === 400 && !error.isOutage;
}
