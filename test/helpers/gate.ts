import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

/** A loopback port of the running test. It hangs up on every caller, until it is opened to a server behind it. */
export async function startGate() {
  let target: number | undefined;
  let callers = 0;
  const server = createServer((caller) => {
    callers++;
    if (target === undefined) return void caller.destroy();
    const behind = connect(target, '127.0.0.1');
    caller.on('error', () => behind.destroy()).pipe(behind);
    behind.on('error', () => caller.destroy()).pipe(caller);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());

  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    address,
    callers: () => callers,
    /** The same URL, with the gate's address. */
    before: (url: string) => url.replace(/127\.0\.0\.1:\d+/, address),
    openTo: (url: string) => void (target = Number(new URL(url).port)),
  };
}
