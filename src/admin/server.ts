import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import type { Pipeline } from '../pipeline.js';
import { messageOf, RowtideError } from '../support/errors.js';
import type { AdminAddress } from './address.js';

const maxHeaderBytes = 16 << 10;
const maxConnections = 1_024;
/** To receive a request. An answer may take as long as it needs. */
const requestTimeoutMs = 15_000;

/** Serves the dashboard and the HTTP routes until the pipeline has stopped. Resolves once it is listening. */
export async function serveAdmin(pipeline: Pipeline, address: AdminAddress): Promise<void> {
  const { log } = pipeline;
  const report = (error: unknown): void => log.error({ reason: messageOf(error) }, 'The admin server has a fault');
  let routes: Promise<RequestListener> | undefined;
  const limits = {
    maxHeaderSize: maxHeaderBytes,
    requestTimeout: requestTimeoutMs,
    headersTimeout: requestTimeoutMs,
    connectionsCheckingInterval: requestTimeoutMs / 3,
  };
  const server = createServer(limits, (request, response) => {
    // The routes and their libraries are loaded for the first request, so that they cost a start nothing.
    routes ??= import('./routes.js').then(({ listenerFor }) => listenerFor(pipeline, address.token));
    routes
      .then((listener) => listener(request, response))
      .catch((error: unknown) => {
        report(error);
        response.destroy();
      });
  });
  server.maxConnections = maxConnections;

  await listen(server, address, pipeline).catch((error: unknown) => {
    pipeline.fail(error);
    throw error;
  });
  server.on('error', report);
  const close = (): void => {
    server.close();
    server.closeAllConnections();
  };
  pipeline.done.then(close, close);

  const { address: host, port } = server.address() as AddressInfo;
  log.info({ url: `http://${isIPv6(host) ? `[${host}]` : host}:${port}/` }, 'Serving the dashboard');
}

async function listen(server: Server, { host, port, isDefault }: AdminAddress, { log }: Pipeline): Promise<void> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    if (!isDefault) {
      const fix = 'Set admin.listen to a free port on an address of this machine, or to off.';
      throw new RowtideError(`The admin server cannot listen: ${messageOf(cause)}`, fix, { cause });
    }
    log.warn({ port, fix: 'Set admin.listen for a fixed one.' }, 'The default admin port is taken. Using a free one');
    await once(server.listen(0, host), 'listening');
  }
}
