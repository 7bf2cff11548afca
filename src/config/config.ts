import path from 'node:path';
import type { SinkOptions } from '../elasticsearch/client.js';
import type { Owner } from '../elasticsearch/indexes.js';
import type { SourceOptions } from '../mysql/connection/source.js';
import { UsageError } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';
import { rocketMqOptionsOf, serveOptionsOf, sinkOptionsOf, sourceOptionsOf, type ServeConfig } from './connections.js';
import { indexConfigOf, type IndexConfig, type IndexContext } from './index-config.js';
import { portable } from './portable-name.js';
import type { RocketMqOptions } from './rocketmq-options.js';
import { definitionsSchema, pipelineSchema, type PipelineInput, type PipelineSections } from './schema.js';
import { stateDirIn } from './state-dir.js';
import { validate } from './validate.js';
import { withVariables } from './variables.js';
import { readYamlFile, spellPath, type RawFile } from './yaml-file.js';

export interface RocketMqConfig extends RocketMqOptions {
  namespace: string;
}

/** The part of a pipeline file that says what the documents are. */
export interface Definitions {
  source: SourceOptions;
  indexes: IndexConfig[];
  context: IndexContext;
}

export interface AuditConfig {
  /** The pause before each round. */
  intervalMs: number;
  maxRowsPerSecond: number;
  /** From 0 to 1. */
  shareOfCore: number;
  repair: boolean;
}

/** A pipeline file, checked as far as can be without a server, with its defaults filled in. */
export interface Config extends Definitions {
  owner: Owner;
  chunkRows: number;
  maxRowsPerSecond?: number;
  sink: SinkOptions;
  dir: string;
  diskBudgetBytes: number;
  rocketmq?: RocketMqConfig;
  serve?: ServeConfig;
  /** Absent if it is turned off. */
  audit?: AuditConfig;
  admin: PipelineSections['admin'];
  /** Undefined for a pipeline that code gave. */
  path?: string;
  /** From which all the rest follows. */
  sections: PipelineSections;
}

/**
 * @param given the path of a pipeline file, or its content
 * @param at how errors name a key of content that is in no file
 */
export async function loadConfig(given: string | PipelineInput, at = spellPath): Promise<Config> {
  const isFile = typeof given === 'string';
  const file: RawFile = isFile ? withVariables(await readYamlFile(given), process.env) : { value: given, at };
  const sections = validate(pipelineSchema, file);
  const baseDir = path.resolve(isFile ? path.dirname(given) : '.');
  const baseName = isFile ? path.parse(given).name : (sections.name ?? 'rowtide');

  const definitions = await definitionsOf(sections, baseDir, file);
  const { host, port, database } = definitions.source.connection;
  const { verify, name: pipeline = baseName } = sections;
  const { rocketmq } = sections.broker ?? {};
  const dir = stateDirIn(baseDir, baseName, sections.broker?.dir);
  return {
    ...definitions,
    owner: { pipeline, source: `${host}:${port}/${database ?? ''}` },
    chunkRows: sections.source.chunkRows ?? 5000,
    maxRowsPerSecond: sections.source.maxRowsPerSecond,
    sink: sinkOptionsOf(sections.sink, baseDir, file),
    dir,
    diskBudgetBytes: (sections.broker?.diskBudgetMb ?? 1024) * 2 ** 20,
    rocketmq: rocketmq && {
      ...rocketMqOptionsOf(rocketmq, baseDir, file),
      namespace: rocketmq.namespace ?? portable(pipeline),
    },
    serve: serveOptionsOf(sections.broker, baseDir, file),
    audit: auditOf(verify),
    admin: sections.admin,
    path: isFile ? path.resolve(given) : undefined,
    sections,
  };
}

/**
 * Reads only the source and the indexes of a file, so that the other sections can be missing, or lack their variables.
 */
export async function loadDefinitions(given: string): Promise<Definitions> {
  const raw = await readYamlFile(given);
  const isSection = typeof raw.value === 'object' && raw.value !== null && !Array.isArray(raw.value);
  const isUnneeded = (key: string): boolean => key in pipelineSchema.shape && !(key in definitionsSchema.shape);
  const value = isSection
    ? Object.fromEntries(Object.entries(raw.value as object).filter(([key]) => !isUnneeded(key)))
    : raw.value;
  const file = withVariables({ ...raw, value }, process.env);
  return definitionsOf(validate(definitionsSchema, file), path.resolve(path.dirname(given)), file);
}

async function definitionsOf(
  sections: Pick<PipelineSections, 'source' | 'indexes'>,
  baseDir: string,
  file: RawFile,
): Promise<Definitions> {
  const source = sourceOptionsOf(sections.source, baseDir, file);
  const context = { file, baseDir, database: source.connection.database };
  const indexes: IndexConfig[] = [];
  for (const [name, section] of Object.entries(sections.indexes)) {
    indexes.push(await indexConfigOf(name, section, context));
  }
  return { source, indexes, context };
}

/**
 * With the indexes that the file has now, since a reload or a reindex may have taken up an edit. A broken file changes
 * nothing.
 */
export async function withCurrentDefinitions(config: Config): Promise<Config> {
  try {
    return config.path === undefined ? config : { ...config, indexes: (await loadConfig(config.path)).indexes };
  } catch (error) {
    if (error instanceof UsageError) return config;
    throw error;
  }
}

/** With another definition of one of its indexes. */
export function withIndex(config: Config, index: IndexConfig): Config {
  return { ...config, indexes: config.indexes.map((each) => (each.name === index.name ? index : each)) };
}

export function indexNamed(config: Definitions, name: string): IndexConfig {
  const index = config.indexes.find((each) => each.name === name);
  if (index) return index;
  const names = config.indexes.map((each) => each.name);
  throw new UsageError(
    `The pipeline has no index ${name}.${didYouMean(name, names)}`,
    `Name one of ${names.join(', ')}.`,
  );
}

function auditOf(verify: PipelineSections['verify']): AuditConfig | undefined {
  if (verify === 'off' || verify === false) return undefined;
  const { everySeconds = 120, maxRowsPerSecond = 2000, maxCpuPercent = 2, repair = true } = verify ?? {};
  return { intervalMs: everySeconds * 1000, maxRowsPerSecond, shareOfCore: maxCpuPercent / 100, repair };
}
