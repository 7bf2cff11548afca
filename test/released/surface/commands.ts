import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runTool } from '../../../scripts/servers/tools.js';

/** A line for each command with the arguments that it needs, and one for each of its flags, as `--help` lists them. */
export async function commandLinesOf(checkout: string, words: string[] = []): Promise<string[]> {
  const help = await runTool(process.execPath, [join(checkout, 'dist/cli/main.js'), ...words, '--help']);
  const entriesUnder = (heading: string) =>
    new RegExp(`^${heading}:\\n([^]*?)(\\n\\n|$(?![^]))`, 'm').exec(help)?.[1]?.match(/(?<=^ {2})\S.*?(?= {2}|$)/gm) ??
    [];
  const name = ['rowtide', ...words].join(' ');
  const needed = help.split('\n')[0]!.match(/</g) ?? [];
  const flags = entriesUnder('Options').filter((flag) => !flag.includes('--help'));
  const inner = entriesUnder('Commands').map((entry) => entry.split(' ')[0]!);

  const lines = [
    name + needed.map(() => ' ARGUMENT').join(''),
    ...flags.map((flag) => `${name} ${flag.replace(/<[^.>]*(\.*)>/, 'VALUE$1')}`),
  ];
  for (const word of inner) if (word !== 'help') lines.push(...(await commandLinesOf(checkout, [...words, word])));
  return lines;
}

interface Schema {
  $ref?: string;
  type?: string;
  enum?: string[];
  anyOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  required?: string[];
}

/** A line for each form that each key of a pipeline file can have, and one for each key that is optional. */
export function fileKeysOf(checkout: string): string[] {
  const root = JSON.parse(readFileSync(join(checkout, 'pipeline.schema.json'), 'utf8'));
  const linesOf = (schema: Schema, path: string, passed: string[]): string[] => {
    const { $ref, type, anyOf = [], items, properties = {}, additionalProperties: entries, required = [] } = schema;
    if ($ref !== undefined) {
      const target = $ref.split('/').reduce((parent, key) => (key === '#' ? parent : parent[key]), root);
      return passed.includes($ref) ? [] : linesOf(target, path, [...passed, $ref]);
    }
    return [
      ...(schema.enum ?? (type ? [type].flat() : [])).map((form) => `${path}: ${form}`),
      ...[...anyOf, ...((schema as { allOf?: Schema[] }).allOf ?? [])].flatMap((form) => linesOf(form, path, passed)),
      ...(items ? linesOf(items, `${path}[]`, passed) : []),
      ...(typeof entries === 'object' ? linesOf(entries, `${path}.*`, passed) : []),
      ...Object.entries(properties).flatMap(([key, inner]) => [
        ...(required.includes(key) ? [] : [`${path}.${key}: absent`]),
        ...linesOf(inner, `${path}.${key}`, passed),
      ]),
    ];
  };
  return [...new Set(linesOf(root, 'file', []))].sort();
}
