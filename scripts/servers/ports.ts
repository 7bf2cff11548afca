import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once, type EventEmitter } from 'node:events';
import { createServer } from 'node:net';
import { loopback } from './types.js';

// Below the ephemeral range, so the kernel never gives a stopped server's port to some outgoing connection.
const firstPort = 20_000;
const lastPort = 32_000;
const maxAttempts = 200;

export interface ReservedPort {
  readonly port: number;
  release(): void;
}

/** Picks a free TCP port, and holds the UDP port of the same number as a lock that dies with this process. */
export async function reservePort(): Promise<ReservedPort> {
  for (let attempt = 0; attempt < maxAttempts; attempt++) {
    const port = randomInt(firstPort, lastPort);
    const lock = createSocket('udp4').unref();
    if ((await listens(lock.bind({ port, address: loopback, exclusive: true }))) && (await isFree(port))) {
      return { port, release: () => void lock.close() };
    }
    lock.close();
  }
  throw new Error(`Found no free port between ${firstPort} and ${lastPort} in ${maxAttempts} attempts.`);
}

async function isFree(port: number): Promise<boolean> {
  const server = createServer().listen(port, loopback);
  if (!(await listens(server))) return false;
  await once(server.close(), 'close');
  return true;
}

function listens(socket: EventEmitter): Promise<boolean> {
  return once(socket, 'listening').then(
    () => true,
    () => false,
  );
}
