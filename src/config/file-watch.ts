import { statSync } from 'node:fs';
import path from 'node:path';
import { messageOf, RowtideError, type Advice } from '../support/errors.js';
import type { Config } from './config.js';
import { canonicalJson } from './fingerprint.js';
import { isInPackage, readModuleGraph } from './module-graph.js';
import { pipelineSchema, type PipelineSections } from './schema.js';
import { validate } from './validate.js';
import { withVariables } from './variables.js';
import { readYamlFile } from './yaml-file.js';

export interface FileDifference extends Advice {
  /** Such as `sink` or `indexes.films`. Absent where it concerns the whole file. */
  key?: string;
}

/** The content of each section and each index, by its key. */
type Outline = Map<string, string>;

/** By their names in the file. */
export interface IndexChanges {
  added: string[];
  removed: string[];
  changed: string[];
}

const indexKey = 'indexes.';

/** Tells how the pipeline file differs from what is running. It runs none of the file's code. */
export class FileWatch {
  private last?: { files: string[]; stamp: string; outline: Outline | FileDifference };

  async differences({ path: file, sections, indexes }: Config): Promise<FileDifference[]> {
    if (file === undefined) return [];
    if (!this.last || this.last.stamp !== stampOf(this.last.files)) this.last = await read(file);
    const { outline } = this.last;
    if (!(outline instanceof Map)) return [outline];

    const running = outlineOf(sections, indexes);
    return [...new Set([...outline.keys(), ...running.keys()])].flatMap((key) => {
      const [now, was] = [outline.get(key), running.get(key)];
      if (now === was) return [];
      const change =
        now === undefined ? 'has been removed from' : was === undefined ? 'has been added to' : 'has changed in';
      const fix = key.startsWith(indexKey) ? 'Run: rowtide reload FILE' : 'Restart the pipeline to take it up.';
      return { key, problem: `${key} ${change} the file since the start.`, fix };
    });
  }
}

/** @returns with the indexes that differ, the other sections that do */
export function compareFiles(running: Config, edited: Config): IndexChanges & { sections: string[] } {
  const [was, now] = [outlineOf(running.sections, running.indexes), outlineOf(edited.sections, edited.indexes)];
  const differing = [...new Set([...now.keys(), ...was.keys()])].filter((key) => now.get(key) !== was.get(key));
  const indexes = (test: (key: string) => boolean): string[] =>
    differing.filter((key) => key.startsWith(indexKey) && test(key)).map((key) => key.slice(indexKey.length));
  return {
    added: indexes((key) => !was.has(key)),
    removed: indexes((key) => !now.has(key)),
    changed: indexes((key) => was.has(key) && now.has(key)),
    sections: differing.filter((key) => !key.startsWith(indexKey)),
  };
}

function outlineOf(
  sections: PipelineSections,
  indexes: { name: string; section: object; transformDigest?: string }[],
): Outline {
  const others = Object.entries(sections).filter(([key, value]) => !['indexes', '$schema'].includes(key) && value);
  return new Map([
    ...others.map(([key, value]) => [key, canonicalJson(value)] as const),
    ...indexes.map(
      ({ name, section, transformDigest }) => [indexKey + name, canonicalJson([section, transformDigest])] as const,
    ),
  ]);
}

async function read(file: string): Promise<NonNullable<FileWatch['last']>> {
  const files = [file];
  // Taken before the reading, so that an edit in between is seen the next time.
  let stamp = stampOf(files);
  const watch = (more: string[]): void => {
    files.push(...more);
    stamp += stampOf(more);
  };
  try {
    const sections = validate(pipelineSchema, withVariables(await readYamlFile(file), process.env));
    const indexes = Object.entries(sections.indexes).map(([name, section]) => {
      if (section.transform === undefined) return { name, section };
      const module = path.resolve(path.dirname(file), section.transform);
      watch([module]);
      const graph = readModuleGraph(module);
      watch([...graph.files.keys()].filter((each) => !isInPackage(each)));
      return { name, section, transformDigest: graph.digest };
    });
    return { files, stamp, outline: outlineOf(sections, indexes) };
  } catch (error) {
    const cause = error instanceof RowtideError ? error.problem : messageOf(error);
    const fix = 'Correct it before the next start. The pipeline goes on as it was started.';
    return { files, stamp, outline: { problem: `The file can no longer be used: ${cause}`, fix } };
  }
}

function stampOf(files: string[]): string {
  const stamps = files.map((file) => {
    try {
      const { ino, size, ctimeNs } = statSync(file, { bigint: true });
      return `${ino}/${size}/${ctimeNs} `;
    } catch {
      return 'unreadable ';
    }
  });
  return stamps.join('');
}
