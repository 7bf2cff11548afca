import { destination, pino, type Logger } from 'pino';
import { addressOf } from './admin/address.js';
import { serveAdmin } from './admin/server.js';
import { loadConfig } from './config/config.js';
import type { PipelineInput } from './config/schema.js';
import type { ProcessRole } from './operations/roles.js';
import { Pipeline } from './pipeline.js';

export type { Transform, TransformContext } from './documents/transform.js';
export type { DeadLetter } from './indexer/dead-letters.js';
export type { RowChange } from './model/row-change.js';
export type { AcceptResult, IndexDecision, WaitResult } from './operations/engine.js';
export { WaitTimeoutError } from './operations/host.js';
export type { OldIndex } from './operations/old-indexes.js';
export type { ProcessRole } from './operations/roles.js';
export type { AuditStatus, Decision, IndexStatus, Status } from './operations/status/status.js';
export type { IndexVerification, VerifyOptions } from './operations/verify/verify.js';
export type { Pipeline } from './pipeline.js';
export type { ReindexResult } from './runtime/reindex-steps.js';
export type { ReloadResult } from './runtime/reload.js';
export { HeldError, type IndexHold } from './runtime/supervisor.js';
export { RowtideError, UsageError } from './support/errors.js';
export type { PipelineInput };

export interface StartOptions {
  /** Default: warnings and errors go to standard error, as JSON. */
  logger?: Logger;
  /** Gives up waiting for the servers. It has no effect on a pipeline that has started. */
  signal?: AbortSignal;
  /** On RocketMQ: what this process does. Default: both. */
  role?: ProcessRole;
}

/**
 * Runs a pipeline in this process. Resolves once both servers have answered; the load then goes on in the background.
 * @param pipeline the path of a pipeline file, or the same keys as an object
 */
export async function startPipeline(
  pipeline: string | PipelineInput,
  { logger, signal, role }: StartOptions = {},
): Promise<Pipeline> {
  const log = logger ?? pino({ level: 'warn' }, destination(2));
  const config = await loadConfig(pipeline);
  const address = addressOf(config, { byDefault: false });
  const started = await Pipeline.open(config, { log, purpose: 'service', role, signal });
  try {
    if (address) await serveAdmin(started, address);
    await started.start({ signal });
    return started;
  } catch (error) {
    await started.stop();
    throw error;
  }
}
