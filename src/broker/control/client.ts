import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { messageOf, RowtideError, UsageError } from '../../support/errors.js';
import { BrokerError } from '../errors.js';
import type { Abortable, OwnerReply } from '../types.js';
import {
  protocolVersion,
  readLine,
  withAddress,
  type ControlRequest,
  type ErrorResponse,
  type Response,
} from './socket.js';

/** No socket, or one that a killed owner left behind. */
const noOwnerCodes = ['ENOENT', 'ENOTDIR', 'ECONNREFUSED'];

/**
 * Runs a named command in the process that owns the folder, or says that there is none. Throws what the command threw.
 */
export async function callOwner<Result = unknown>(
  dir: string,
  name: string,
  args?: unknown,
  { signal }: Abortable = {},
): Promise<OwnerReply<Result>> {
  signal?.throwIfAborted();
  const request = JSON.stringify({ version: protocolVersion, name, args } satisfies ControlRequest);
  const socket = await connectToOwner(dir);
  if (!socket) return { running: false };

  const hangUp = (): void => void socket.destroy();
  signal?.addEventListener('abort', hangUp);
  try {
    signal?.throwIfAborted();
    const answer = readLine(socket, Infinity);
    socket.write(`${request}\n`);
    const line = await answer;
    signal?.throwIfAborted();
    if (line === undefined) {
      const problem = `The process that owns ${dir} went away before it answered.`;
      throw new BrokerError(
        'OWNER_GONE',
        problem,
        'The command may or may not have taken effect. Check, and try again.',
      );
    }
    const response = JSON.parse(line) as Response;
    if ('error' in response) throw reviveError(response.error);
    return { running: true, result: response.result as Result };
  } finally {
    signal?.removeEventListener('abort', hangUp);
    hangUp();
  }
}

async function connectToOwner(dir: string): Promise<Socket | undefined> {
  try {
    return await withAddress(dir, async (address) => {
      const socket = connect(address);
      await once(socket, 'connect');
      return socket;
    });
  } catch (cause) {
    if (noOwnerCodes.includes((cause as NodeJS.ErrnoException).code ?? '')) return undefined;
    const problem = `The control socket in ${dir} cannot be reached: ${messageOf(cause)}`;
    throw new BrokerError('FOLDER_UNUSABLE', problem, 'Run the command as the user who owns the folder.', { cause });
  }
}

function reviveError({ kind, code, problem, fix }: ErrorResponse): RowtideError {
  if (kind === 'broker') return new BrokerError(code, problem, fix);
  return kind === 'usage' ? new UsageError(problem, fix) : new RowtideError(problem, fix);
}
