import { callOwner } from '../../broker/index.js';
import type { IndexMetadata, Writer } from '../../elasticsearch/indexes.js';
import { readLastError } from './last-error.js';
import type { Status } from './status.js';

const timeoutMs = 5_000;

/**
 * A pipeline that is stopped in its own state folder may be running from another: with no file, or from a copy of it.
 * The metadata of its indexes says where.
 * @param generation the latest that this state folder knows of
 */
export async function withOtherWriter(
  own: Status,
  ours: Writer | undefined,
  metadata: IndexMetadata[],
  generation: number,
): Promise<Status> {
  const foreign = metadata.filter(({ writer }) => ours && (writer?.host !== ours.host || writer.dir !== ours.dir));
  const nearby = new Set(foreign.flatMap(({ writer }) => (writer && writer.host === ours?.host ? writer.dir : [])));
  for (const dir of nearby) {
    const signal = AbortSignal.timeout(timeoutMs);
    const reply = await callOwner<Status>(dir, 'pipeline.status', undefined, { signal }).catch(() => undefined);
    if (!reply?.running || reply.result.state === 'stopped') continue;
    const { result: running } = reply;
    const difference = {
      problem: `This file is not what is running: its indexes are written by a process that has ${running.file === undefined ? 'no file' : `the file ${running.file}`}.`,
      fix: 'To use this file, stop that process, and run this one.',
    };
    const names = new Set(running.indexes.map(({ name }) => name));
    return {
      ...running,
      otherWriter: { host: ours?.host, dir },
      fileDifferences: [difference],
      indexes: [...running.indexes, ...own.indexes.filter(({ name }) => !names.has(name))],
    };
  }

  // Another host name with no later writes is this very folder, as a new container sees it.
  const latest = foreign.find((each) => each.generation > generation);
  if (!latest) return own;
  const { host, dir } = latest.writer ?? {};
  const lastError = dir !== undefined && nearby.has(dir) ? readLastError(dir) : undefined;
  return { ...own, otherWriter: { host, dir }, lastError };
}
