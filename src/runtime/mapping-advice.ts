// Compares what a definition maps with what its documents hold. It runs at each start, and in check and preview.
import type { IndexConfig } from '../config/index-config.js';
import { shapesOf } from '../documents/embed.js';
import type { TableView } from '../documents/table-view.js';
import { surveyFields } from '../elasticsearch/field-types.js';
import { wantedProperties } from '../elasticsearch/generated-mapping.js';
import {
  expandDots,
  isObject,
  mergeProperties,
  own,
  type Mapping,
  type Properties,
} from '../elasticsearch/mappings.js';
import { adviceOnCut, adviceOnUnmapped } from '../indexer/added-fields.js';
import type { Advice } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';

/** A document of a sample, after the index's transform has been tried on it. */
export interface TriedDocument {
  id: string;
  transformed?: unknown;
  failure?: string;
}

/** Plays the indexer on a sample. @returns the mapping's fields afterwards, and what the indexer would say */
export function tryTransform(sample: TriedDocument[], mapping: Mapping): { properties: Properties; advice: Advice[] } {
  let { properties = {} } = mapping;
  const advice: Advice[] = [];
  for (const { transformed } of sample) {
    const survey = surveyFields(transformed, { ...mapping, properties });
    properties = mergeProperties(properties, survey.properties);
    advice.push(...survey.unmapped.filter(({ isTemplated }) => !isTemplated).map(adviceOnUnmapped));
    advice.push(...survey.cuts.filter(({ value }) => value === 'a fraction').map(adviceOnCut));
  }
  const failed = sample.filter(({ failure }) => failure !== undefined);
  const [first] = failed;
  if (first) {
    advice.push({
      problem: `The transform fails on ${failed.length} of ${sample.length} sampled rows, first on id ${first.id}: ${first.failure}`,
      fix: 'Correct it, or those rows become dead letters.',
    });
  }
  return { properties, advice };
}

/**
 * Entries of `mappings` for fields that no document has, which are most often misspelt or renamed.
 * @param sample documents that show what a transform adds. Without any, nothing can be said of such an index.
 */
export function mappingAdvice(index: IndexConfig, views: TableView[], sample: TriedDocument[] = []): Advice[] {
  const transformed = sample.filter((each) => each.transformed !== undefined);
  if (views.length === 0 || index.ingestPipeline !== undefined || (index.transform && transformed.length === 0))
    return [];
  const { properties: present } = tryTransform(transformed, { properties: wantedProperties(views, {}, new Set()) });
  const written = expandDots(index.mappings.properties ?? {});
  const copiedTo = new Set<unknown>();
  JSON.stringify(written, (key, value: unknown) => {
    if (key === 'copy_to') for (const target of [value].flat()) copiedTo.add(target);
    return value;
  });
  const renamed = new Map(
    views.flatMap(shapesOf).flatMap(({ fields }) => fields.map(({ column, name }) => [column.name, name])),
  );

  const absent = (wanted: Properties, found: Properties, prefix: string): Advice[] =>
    Object.entries(wanted).flatMap(([name, mapping]) => {
      const [path, field] = [prefix + name, own(found, name)];
      // What is inside a JSON column is not known.
      if (field)
        return field.properties && isObject(mapping)
          ? absent(mapping.properties ?? {}, field.properties, `${path}.`)
          : [];
      const isFilledBySink = [...copiedTo].some((target) => `${String(target)}.`.startsWith(`${path}.`));
      if (isFilledBySink || mapping.script !== undefined || ['alias', 'constant_keyword'].includes(mapping.type ?? ''))
        return [];
      const now = renamed.get(name) ?? name;
      const hint = now === name ? didYouMean(name, Object.keys(found)) : ` The column is renamed to ${now}.`;
      const which = index.transform ? 'no sampled document' : 'no document';
      return {
        problem: `mappings names the field ${path}, which ${which} has.${hint}`,
        fix: `Correct ${index.at('mappings')}`,
      };
    });
  return absent(written, present, '');
}
