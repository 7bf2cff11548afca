// What a definition's author should know about the fields of its documents.
import { shapesOf } from '../../documents/embed.js';
import type { TableView } from '../../documents/table-view.js';
import { displayName } from '../../model/table.js';
import type { Session } from '../../mysql/connection/session.js';
import { sampleBinaryContent } from '../../mysql/query/sample.js';
import type { Advice } from '../../support/errors.js';

/** How many documents show which fields a transform gives. */
export const sampledDocuments = 100;

/** Binary columns that hold text, which no search would find. */
export async function binaryAdvice(session: Session, view: TableView): Promise<Advice[]> {
  const advice: Advice[] = [];
  for (const { table, fields, definition } of shapesOf(view)) {
    const plain = fields.filter(
      ({ column, conversion }) => column.kind === 'binary' && !conversion && !column.expression,
    );
    const content = await sampleBinaryContent(
      session,
      table,
      plain.map(({ column }) => column.name),
    );
    const texts = [...content].flatMap(([name, kind]) => (kind === 'text' ? name : []));
    if (texts.length === 0) continue;
    advice.push({
      problem: `${displayName(table)} holds text in binary columns (${texts.join(', ')}), which become base64 and cannot be searched.`,
      fix: `Add convert: { ${texts.map((name) => `${name}: text`).join(', ')} } at ${definition.at('convert')}`,
    });
  }
  return advice;
}

/** The columns that are left out although the file does not say so, and those that perhaps should be. */
export function secretAdvice(view: TableView): Advice[] {
  return shapesOf(view).flatMap(({ screen }) =>
    [...screen.leftOut, ...screen.doubts].map(({ problem, fix }) => ({ problem, fix })),
  );
}
