import path from 'node:path';
import { withVariables } from './variables.js';
import { readYamlFile } from './yaml-file.js';

export function stateDirIn(baseDir: string, baseName: string, given: string | undefined): string {
  return path.resolve(baseDir, given ?? path.join('.rowtide', baseName));
}

/**
 * Reads only that of a pipeline file, so that asking a running pipeline needs none of its passwords.
 * @returns undefined for a pipeline on RocketMQ, whose state is in the sink
 */
export async function stateDirOf(file: string): Promise<string | undefined> {
  const raw = await readYamlFile(file);
  const { dir: given, rocketmq } =
    (raw.value as { broker?: { dir?: unknown; rocketmq?: unknown } } | null)?.broker ?? {};
  if (rocketmq !== undefined) return undefined;
  const { broker } = withVariables({ ...raw, value: { broker: { dir: given } } }, process.env).value as {
    broker: { dir?: unknown };
  };
  const dir = typeof broker.dir === 'string' || typeof broker.dir === 'number' ? String(broker.dir) : undefined;
  return stateDirIn(path.dirname(file), path.parse(file).name, dir);
}
