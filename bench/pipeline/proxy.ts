import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

/** On their way, as a TCP window would have it. */
const maxDelayedBytes = 4 << 20;

export interface Proxy {
  url: string;
  /** While it is cut, the server seems to be away. */
  setCut(isCut: boolean): void;
  close(): void;
}

/** @param delayMs each way, so an answer comes twice this late */
export async function startProxy(target: string, delayMs: number): Promise<Proxy> {
  const { hostname: host, port } = new URL(target);
  const clients = new Set<Socket>();
  let isCut = false;
  const server = createServer({ noDelay: true }, (client) => {
    if (isCut) return void client.destroy();
    const upstream = connect({ host, port: Number(port), noDelay: true });
    clients.add(client.on('close', () => clients.delete(client)));
    forward(client, upstream, delayMs);
    forward(upstream, client, delayMs);
  });
  await once(server.listen(0, host), 'listening');
  return {
    url: target.replace(`:${port}`, `:${(server.address() as AddressInfo).port}`),
    setCut(cuts) {
      isCut = cuts;
      if (cuts) for (const client of clients) client.destroy();
    },
    close: () => void server.close(),
  };
}

function forward(from: Socket, to: Socket, delayMs: number): void {
  let bytes = 0;
  from.on('data', (chunk: Buffer) => {
    if ((bytes += chunk.length) > maxDelayedBytes) from.pause();
    const onWritten = (): void => void ((bytes -= chunk.length) <= maxDelayedBytes && from.resume());
    setTimeout(() => to.write(chunk, onWritten), delayMs);
  });
  from.on('error', () => undefined);
  from.on('close', () => setTimeout(() => to.destroy(), delayMs));
}
