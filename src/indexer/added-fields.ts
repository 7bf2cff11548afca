import type { Logger } from 'pino';
import { isIndexMissing, SinkError, type SearchClient } from '../elasticsearch/client.js';
import { surveyFields, type TypedField } from '../elasticsearch/field-types.js';
import { addProperties, readMapping } from '../elasticsearch/indexes.js';
import { compareProperties, type Mapping } from '../elasticsearch/mappings.js';
import { Semaphore } from '../support/condition.js';
import type { Advice } from '../support/errors.js';
import type { WriteTarget } from './index-writer.js';

/** Why a document cannot be written: for now, or as it is. */
export type Obstacle = { kind: 'later' | 'rejected'; reason: string };

export function adviceOnUnmapped({ path, type }: TypedField): Advice {
  return {
    problem: `The transform adds the field ${path}, which mappings does not name. It is mapped as ${type}.`,
    fix: `To choose, add to the index: mappings: { properties: { ${path}: { type: ${type} } } }`,
  };
}

export function adviceOnLossy({ path, type }: TypedField): Advice {
  const [number, better] = type === 'double' ? ['a very large whole number', 'long'] : ['a fraction', 'double'];
  return {
    problem: `The transform gives the field ${path} ${number}, which searches see cut short, as it is mapped as ${type}.`,
    fix: `Add to the index: mappings: { properties: { ${path}: { type: ${better} } } }. If the index exists, reindex it.`,
  };
}

/**
 * Maps each field that a transform adds before the first document with it is written, so that the sink never guesses.
 */
export class AddedFields {
  private known: { mapping: Mapping; uuid: string | undefined } | undefined;
  private readonly changing = new Semaphore(1);
  private readonly reported = new Set<string>();

  constructor(
    private readonly client: SearchClient,
    private readonly target: WriteTarget,
    private readonly log: Logger,
  ) {}

  /** Call before each batch. An indexer that cannot tell whether its index was replaced reads the mapping each time. */
  async begin(signal: AbortSignal): Promise<void> {
    await this.target.prepare(0, signal);
    const uuid = this.target.found?.uuid;
    if (uuid === undefined || uuid !== this.known?.uuid) await this.read(signal);
  }

  async admit(document: unknown, signal: AbortSignal): Promise<Obstacle | undefined> {
    if (!this.known) return { kind: 'later', reason: 'The index is missing.' };
    const { unmapped, lossy } = surveyFields(document, this.known.mapping);
    for (const field of lossy) this.report(field, adviceOnLossy);
    return unmapped.length === 0 ? undefined : this.changing.use(() => this.add(document, signal), signal);
  }

  private async add(document: unknown, signal: AbortSignal): Promise<Obstacle | undefined> {
    let refusal: SinkError | undefined;
    // Another batch or process may map the same field at the same time, and as another type.
    for (let isSent = false; ; isSent = true) {
      await this.read(signal);
      if (!this.known) return { kind: 'later', reason: 'The index is missing.' };
      const { mapping } = this.known;
      const { unmapped, properties } = surveyFields(document, mapping);
      if (unmapped.length === 0) return undefined;
      if (isSent) {
        const reason = `The fields that the transform adds cannot be mapped: ${refusal?.message ?? 'they contradict each other'}`;
        return { kind: refusal?.isOutage ? 'later' : 'rejected', reason };
      }

      const { additions } = compareProperties(mapping.properties ?? {}, properties, {}, false);
      try {
        await addProperties((request) => this.client.send(request, signal), this.target.writeAlias, additions);
        for (const field of unmapped) if (!field.isTemplated) this.report(field, adviceOnUnmapped);
      } catch (error) {
        if (!(error instanceof SinkError)) throw error;
        refusal = error;
      }
    }
  }

  private async read(signal: AbortSignal): Promise<void> {
    const { target } = this;
    const uuid = target.found?.uuid;
    try {
      const mapping = await readMapping((request) => this.client.request(request, signal), target.writeAlias);
      this.known = mapping && { mapping, uuid };
    } catch (error) {
      if (!isIndexMissing(error)) throw error;
      this.known = undefined;
      target.invalidate();
    }
  }

  private report(field: TypedField, adviceOn: (field: TypedField) => Advice): void {
    const { problem, fix } = adviceOn(field);
    if (!this.reported.has(problem)) this.log.warn({ field: field.path, type: field.type, fix }, problem);
    this.reported.add(problem);
  }
}
