/**
 * Says why the sink refused a write, without any value of its document.
 *
 * Servers quote a value, or the whole request, in ways that differ between versions and plug-ins. So nothing is cut out
 * of their text. A summary is the error's type, and at most one opening phrase that is known to hold only names.
 */

interface Refusal {
  type?: string;
  reason?: string;
  header?: { processor_type?: unknown };
}

const safePhrases = [
  /^failed to parse field \[[^\]]*\] of type \[\w+\]/,
  /^object mapping for \[[^\]]*\] tried to parse field/,
  /^mapping set to strict/,
  /^Document contains at least one immense term in field="[^"]*"/,
  /^Limit of (total fields|mapping depth) \[\d+\]/,
  /^index \[[^\]]*\] blocked by: \[[\w /(),;-]*\]/,
  /^blocked by: \[[\w /(),;-]*\]/,
  /^action \[\S*\] is unauthorized/,
  /^no permissions for \[\S*\]/,
  /^no write index is defined for alias \[[^\]]*\]/,
  /^pipeline with id \[[^\]]*\] does not exist/,
];

export function summaryOfWriteError(status: number, error: Refusal | string | undefined): string {
  if (typeof error !== 'object' || !/^[a-z_]+$/.test(error.type ?? '')) return `HTTP ${status}`;
  const { type, reason, header } = error;
  // An ingest pipeline words its own errors, and may put any field into them.
  if (header?.processor_type || type === 'fail_processor_exception') return `${type} in the ingest pipeline`;
  const text = String(reason).replace(/^\[\d+:\d+\] /, '');
  const [phrase] = safePhrases.flatMap((pattern) => pattern.exec(text)?.[0] ?? []);
  return phrase === undefined ? type! : `${type}: ${phrase}`;
}
