import { isInteger, isSafeNumber, LosslessNumber } from 'lossless-json';
import type { Logger } from 'pino';
import { isIndexMissing, SinkError, type SearchClient } from '../elasticsearch/client.js';
import type { Cut, ValueChecks } from '../elasticsearch/cut-values.js';
import { surveyFields, type FieldSurvey, type TypedField } from '../elasticsearch/field-types.js';
import { addProperties, readMapping } from '../elasticsearch/indexes.js';
import { additionsTo } from '../elasticsearch/mapping-changes.js';
import type { Mapping } from '../elasticsearch/mappings.js';
import { Semaphore } from '../support/condition.js';
import type { Advice } from '../support/errors.js';
import { parseExactly } from '../support/exact-json.js';
import type { WriteTarget } from './index-writer.js';

/** Why a document cannot be written: for now, or as it is. */
export type Obstacle = { kind: 'later' | 'rejected'; reason: string };

export function adviceOnUnmapped({ path, type }: TypedField): Advice {
  return {
    problem: `The transform adds the field ${path}, which mappings does not name. It is mapped as ${type}.`,
    fix: `To choose, add to the index: mappings: { properties: { ${path}: { type: ${type} } } }`,
  };
}

export function adviceOnCut({ path, type, value }: Cut): Advice {
  const better = type.endsWith('_range') ? 'double_range' : value === 'a fraction' ? 'double' : 'long';
  return {
    problem: `The field ${path} gets ${value}, which searches would see cut short, as it is mapped as ${type}.`,
    fix: `Round the value, or give ${path} the type ${better} in the index's mappings, and reload.`,
  };
}

export interface CheckedTarget extends WriteTarget {
  /** Set where a column can give a value that its field would cut. */
  readonly checks?: ValueChecks | undefined;
}

/**
 * Compares documents with the index's mapping before they are written. A field that a transform adds is mapped first,
 * so that the sink never guesses, and a document with a value that its field would cut is refused.
 */
export class AddedFields {
  private known: { mapping: Mapping; uuid: string | undefined } | undefined;
  private readonly changing = new Semaphore(1);
  private readonly reported = new Set<string>();

  constructor(
    private readonly client: SearchClient,
    private readonly target: CheckedTarget,
    private readonly log: Logger,
  ) {}

  /** Whether the documents of a batch have to be compared although no transform has made them. */
  async areColumnsExposed(signal: AbortSignal): Promise<boolean> {
    await this.target.prepare(0, signal);
    return this.target.checks !== undefined;
  }

  /** Call before each batch. An indexer that cannot tell whether its index was replaced reads the mapping each time. */
  async begin(signal: AbortSignal): Promise<void> {
    await this.target.prepare(0, signal);
    const uuid = this.target.found?.uuid;
    if (uuid === undefined || uuid !== this.known?.uuid) await this.read(signal);
  }

  /** For a document that a transform has returned. */
  admit(document: unknown, signal: AbortSignal): Promise<Obstacle | undefined> {
    return this.compare(document, false, signal);
  }

  /** For a document that has only its columns' values. */
  admitJson(json: string, signal: AbortSignal): Promise<Obstacle | undefined> {
    // Exact parsing is slow, and a double tells all that matters of a number with fewer digits.
    const document: unknown = /[\d.]{16}/.test(json) ? parseExactly(json, parseNumber) : JSON.parse(json);
    return this.compare(document, true, signal);
  }

  private async compare(document: unknown, onlyNumbers: boolean, signal: AbortSignal): Promise<Obstacle | undefined> {
    if (!this.known) return { kind: 'later', reason: 'The index is missing.' };
    const survey = (mapping: Mapping): FieldSurvey =>
      surveyFields(document, mapping, { checks: this.target.checks, onlyNumbers });
    const { unmapped, cuts } = survey(this.known.mapping);
    if (unmapped.length === 0) return refusalOf(cuts);
    return this.changing.use(() => this.add(survey, !onlyNumbers, signal), signal);
  }

  private async add(
    survey: (mapping: Mapping) => FieldSurvey,
    reports: boolean,
    signal: AbortSignal,
  ): Promise<Obstacle | undefined> {
    let refusal: SinkError | undefined;
    // Another batch or process may map the same field at the same time, and as another type.
    for (let isSent = false; ; isSent = true) {
      await this.read(signal);
      if (!this.known) return { kind: 'later', reason: 'The index is missing.' };
      const { mapping } = this.known;
      const { unmapped, properties, cuts } = survey(mapping);
      if (unmapped.length === 0 || cuts.length > 0) return refusalOf(cuts);
      if (isSent) {
        const reason = `The fields that the document adds cannot be mapped: ${refusal?.message ?? 'they contradict each other'}`;
        return { kind: refusal?.isOutage ? 'later' : 'rejected', reason };
      }

      const additions = additionsTo(mapping.properties ?? {}, properties);
      try {
        await addProperties((request) => this.client.send(request, signal), this.target.writeAlias, additions);
        for (const field of unmapped) if (reports && !field.isTemplated) this.report(field);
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

  private report(field: TypedField): void {
    const { problem, fix } = adviceOnUnmapped(field);
    if (!this.reported.has(problem)) this.log.warn({ field: field.path, type: field.type, fix }, problem);
    this.reported.add(problem);
  }
}

function refusalOf([cut]: Cut[]): Obstacle | undefined {
  if (!cut) return undefined;
  const { problem, fix } = adviceOnCut(cut);
  return { kind: 'rejected', reason: `${problem} ${fix}` };
}

function parseNumber(digits: string): number | bigint | LosslessNumber {
  if (isSafeNumber(digits)) return Number(digits);
  return isInteger(digits) ? BigInt(digits) : new LosslessNumber(digits);
}
