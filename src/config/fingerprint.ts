import { createHash } from 'node:crypto';
import { idField } from '../documents/definition.js';
import { plain } from '../elasticsearch/mappings.js';
import type { IndexSection } from './schema.js';

/** What an index's documents follow from, besides its rows. */
export interface Fingerprints {
  /** Differs for definitions that can give different documents. */
  fingerprint: string;
  /** What a state folder with no `exactFingerprint` holds. It misses `t` against `[t]`, and a transform's imports. */
  legacyFingerprint: string;
  /** Differs for definitions that can give documents for different rows, or under different ids. */
  scope: string;
}

/** A definition as the state knows it. */
export interface StoredDefinition {
  /** The name by which capture knows the definition: a new one makes it resync. */
  fingerprint: string;
  exactFingerprint?: string;
  section: IndexSection;
}

/** JSON that is the same for equal values, whatever the order of their keys. */
export function canonicalJson(value: unknown): string {
  const sorted = (_: string, inner: unknown): unknown =>
    typeof inner === 'object' && inner !== null && !Array.isArray(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)))
      : inner;
  return JSON.stringify(value ?? null, sorted);
}

/** Every key counts, apart from those named here, so that a new key cannot be forgotten. */
function decisivePartOf(section: object, transform?: string): object {
  return { ...section, settings: undefined, adopt: undefined, allowStale: undefined, transform };
}

/** A transform or an ingest pipeline can drop a document for any of its fields. */
function scopeOf(section: IndexSection): object {
  const { transform, pipeline, id, routing, computed } = section;
  if (transform !== undefined || pipeline !== undefined) return section;
  const ofFields = ['mappings', 'columns', 'exclude', 'include', 'rename', 'convert', 'embed'];
  if ((id ?? routing ?? computed?.[idField]) === undefined) ofFields.push('computed');
  return Object.fromEntries(Object.entries(section).filter(([key]) => !ofFields.includes(key)));
}

/** @param database that of source.url */
export function fingerprintsOf(
  section: IndexSection,
  database: string | undefined,
  transform: { code: string; digest: string } | undefined,
): Fingerprints {
  const hash = (text: string): string => createHash('sha256').update(text).digest('base64url');
  const legacy: unknown = JSON.parse(JSON.stringify([database, decisivePartOf(section, transform?.code)]));
  return {
    fingerprint: hash(canonicalJson([database, decisivePartOf(section, transform?.digest)])),
    legacyFingerprint: hash(plain(legacy)),
    scope: hash(canonicalJson([database, decisivePartOf(scopeOf(section), transform?.digest)])),
  };
}

export function isSameDefinition(
  stored: StoredDefinition | undefined,
  index: Fingerprints & { section: IndexSection },
): boolean {
  if (!stored) return false;
  const hasSameKeys = canonicalJson(decisivePartOf(stored.section)) === canonicalJson(decisivePartOf(index.section));
  return (
    hasSameKeys &&
    (stored.exactFingerprint === undefined
      ? stored.fingerprint === index.legacyFingerprint
      : stored.exactFingerprint === index.fingerprint)
  );
}

/** What to store of a definition. One that has not changed keeps its name, so that an upgrade costs no resync. */
export function definitionToStore(
  index: Fingerprints & { section: IndexSection },
  stored?: StoredDefinition,
): Required<StoredDefinition> {
  const { fingerprint, section } = index;
  const name = stored && isSameDefinition(stored, index) ? stored.fingerprint : fingerprint;
  return { fingerprint: name, exactFingerprint: fingerprint, section };
}
