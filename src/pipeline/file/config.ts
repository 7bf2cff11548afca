import path from 'node:path';
import type { RocketMqOptions } from '../../broker/rocketmq/client/options.js';
import type { SourceOptions } from '../../mysql/source.js';
import type { SinkOptions } from '../../search/client.js';
import type { Owner } from '../../search/indexes.js';
import { UsageError } from '../../support/errors.js';
import { didYouMean } from '../../support/suggest.js';
import { portable } from '../cluster/names.js';
import { rocketMqOptionsOf, sinkOptionsOf, sourceOptionsOf } from './connections.js';
import { indexConfigOf, type IndexConfig, type IndexContext } from './index-config.js';
import type { PipelineInput, PipelineSections } from './schema.js';
import { stateDirIn } from './state-dir.js';
import { validate } from './validate.js';
import { withVariables } from './variables.js';
import { readYamlFile, spellPath, type RawFile } from './yaml-file.js';

export interface RocketMqConfig extends RocketMqOptions {
  namespace: string;
}

/** A pipeline file, checked as far as can be without a server, with its defaults filled in. */
export interface Config {
  owner: Owner;
  source: SourceOptions;
  chunkRows: number;
  maxRowsPerSecond?: number;
  sink: SinkOptions;
  dir: string;
  diskBudgetBytes: number;
  rocketmq?: RocketMqConfig;
  indexes: IndexConfig[];
  verify?: { intervalMs: number; maxRowsPerSecond: number; repair: boolean };
  admin: PipelineSections['admin'];
  /** Undefined for a pipeline that code gave. */
  path?: string;
  context: IndexContext;
}

/**
 * @param given the path of a pipeline file, or its content
 * @param at how errors name a key of content that is in no file
 */
export async function loadConfig(given: string | PipelineInput, at = spellPath): Promise<Config> {
  const isFile = typeof given === 'string';
  const file: RawFile = isFile ? withVariables(await readYamlFile(given), process.env) : { value: given, at };
  const sections = validate(file.value, file);
  const baseDir = path.resolve(isFile ? path.dirname(given) : '.');
  const baseName = isFile ? path.parse(given).name : (sections.name ?? 'rowtide');

  const source = sourceOptionsOf(sections.source, baseDir, file);
  const { host, port, database } = source.connection;
  const context = { file, baseDir, database };
  const { verify, name: pipeline = baseName } = sections;
  const { rocketmq } = sections.broker ?? {};
  const indexes: IndexConfig[] = [];
  for (const [name, section] of Object.entries(sections.indexes)) {
    indexes.push(await indexConfigOf(name, section, context));
  }
  return {
    owner: { pipeline, source: `${host}:${port}/${database ?? ''}` },
    source,
    chunkRows: sections.source.chunkRows ?? 5000,
    maxRowsPerSecond: sections.source.maxRowsPerSecond,
    sink: sinkOptionsOf(sections.sink, baseDir, file),
    dir: stateDirIn(baseDir, baseName, sections.broker?.dir),
    diskBudgetBytes: (sections.broker?.diskBudgetMb ?? 1024) * 2 ** 20,
    rocketmq: rocketmq && {
      ...rocketMqOptionsOf(rocketmq, baseDir, file),
      namespace: rocketmq.namespace ?? portable(pipeline),
    },
    indexes,
    verify: verify && {
      intervalMs: verify.everySeconds * 1000,
      maxRowsPerSecond: verify.maxRowsPerSecond ?? 5000,
      repair: verify.repair ?? false,
    },
    admin: sections.admin,
    path: isFile ? path.resolve(given) : undefined,
    context,
  };
}

/** With each index as the file now defines it, since a reindex may have taken up an edit. A broken file changes nothing. */
export async function withCurrentDefinitions(config: Config): Promise<Config> {
  try {
    const { indexes } = config.path === undefined ? config : await loadConfig(config.path);
    return {
      ...config,
      indexes: config.indexes.map((index) => indexes.find(({ name }) => name === index.name) ?? index),
    };
  } catch (error) {
    if (error instanceof UsageError) return config;
    throw error;
  }
}

export function indexNamed(config: Config, name: string): IndexConfig {
  const index = config.indexes.find((each) => each.name === name);
  if (index) return index;
  const names = config.indexes.map((each) => each.name);
  throw new UsageError(
    `The pipeline has no index ${name}.${didYouMean(name, names)}`,
    `Name one of ${names.join(', ')}.`,
  );
}
