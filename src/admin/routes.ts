import { getRequestListener } from '@hono/node-server';
import { Hono, type Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { RequestListener } from 'node:http';
import * as z from 'zod';
import { maxSearchLength } from '../elasticsearch/search-query.js';
import { WaitTimeoutError } from '../operations/host.js';
import type { Pipeline } from '../pipeline.js';
import { messageOf, RowtideError, UsageError } from '../support/errors.js';
import { readAssets, type Asset } from './assets.js';
import { browserPolicy, hasToken, loopbackHostsOnly, ownSiteOnly } from './guards.js';
import { bodyOf, queryOf } from './input.js';
import { metricsMediaType, metricsOf } from './metrics.js';
import { reasonsNotReady } from './readiness.js';

const defaultWaitMs = 60_000;
const maxListedLetters = 100;

const waitRequest = z.strictObject({ timeoutMs: z.number().min(0).default(defaultWaitMs) });
const letterFilter = z.strictObject({ index: z.string().optional(), id: z.string().optional() });
const letterQuery = letterFilter.extend({ limit: z.coerce.number().int().min(0).max(maxListedLetters).default(20) });
const searchQuery = z.strictObject({ index: z.string(), q: z.string().max(maxSearchLength).default('') });
const historyQuery = z.strictObject({ index: z.string(), id: z.string(), routing: z.string().optional() });

export async function listenerFor(pipeline: Pipeline, token: string | undefined): Promise<RequestListener> {
  const assets = await readAssets();
  const app = new Hono();
  app.use(browserPolicy, (c, next) => {
    c.header('cache-control', 'no-store');
    return next();
  });
  if (token === undefined) app.use(loopbackHostsOnly);
  app.use(ownSiteOnly);

  // The page's files hold nothing of the pipeline. Without the token, the page asks for it.
  app.get('/', (c) => send(c, assets.get('index.html'), hasToken(c, token) ? 200 : challenge(c)));
  app.get('/assets/:name', (c) => send(c, assets.get(c.req.param('name')), 200));
  app.use((c, next) => {
    if (hasToken(c, token)) return next();
    throw new HTTPException(challenge(c), { message: 'Send admin.token in a header: Authorization: Bearer TOKEN' });
  });
  addRoutes(app, pipeline);

  app.notFound((c) => c.json({ error: 'There is no such route.' }, 404));
  app.onError((error, c) => {
    if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
    if (error instanceof RowtideError) return c.json({ error: error.problem, fix: error.fix }, statusCodeOf(error));
    if (error.name === 'AbortError') return c.json({ error: 'The pipeline is stopping.' }, 503);
    pipeline.log.error({ path: c.req.path, reason: messageOf(error) }, 'A request to the admin server failed');
    return c.json({ error: 'The request failed. The log says why.' }, 500);
  });

  // The program that runs a pipeline from code may have its own use for the global Request and Response.
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  return (request, response) => void listener(request, response);
}

function addRoutes(app: Hono, pipeline: Pipeline): void {
  const { deadLetters, inspection } = pipeline;
  app.get('/healthz', (c) => c.json({ healthy: true }));
  app.get('/readyz', async (c) => {
    const reasons = reasonsNotReady(await pipeline.statusWithoutSink());
    return c.json({ ready: reasons.length === 0, reasons }, reasons.length === 0 ? 200 : 503);
  });
  app.get('/metrics', async (c) => {
    const text = await metricsOf(await pipeline.statusWithoutSink(), pipeline.config);
    return c.body(text, 200, { 'content-type': metricsMediaType });
  });

  app.get('/api/status', async (c) => c.json(await pipeline.status()));
  app.post('/api/wait', async (c) => {
    return c.json(await pipeline.wait({ ...(await bodyOf(c, waitRequest)), signal: departureOf(c) }));
  });
  app.get('/api/dead-letters', async (c) => {
    return c.json(await deadLetters.read({ ...queryOf(c, letterQuery), signal: departureOf(c) }));
  });
  app.post('/api/dead-letters/retry', async (c) => {
    return c.json(await deadLetters.retry({ ...(await bodyOf(c, letterFilter)), signal: departureOf(c) }));
  });
  app.get('/api/search', async (c) => {
    const { index, q } = queryOf(c, searchQuery);
    return c.json(await inspection.search(index, q, departureOf(c)));
  });
  app.get('/api/history', async (c) => {
    const { index, id, routing } = queryOf(c, historyQuery);
    return c.json(await inspection.history(index, { id, routing: routing || undefined }, departureOf(c)));
  });
}

/** Aborts when the caller hangs up. The request's own signal does so with a bare string, which is no error to throw. */
function departureOf({ req: { raw } }: Context): AbortSignal {
  const departure = new AbortController();
  if (raw.signal.aborted) departure.abort();
  raw.signal.addEventListener('abort', () => departure.abort());
  return departure.signal;
}

function send(c: Context, asset: Asset | undefined, status: ContentfulStatusCode): Response | Promise<Response> {
  return asset ? c.body(asset.text, status, { 'content-type': asset.mediaType }) : c.notFound();
}

function challenge(c: Context): 401 {
  c.header('www-authenticate', 'Bearer realm="rowtide"');
  return 401;
}

function statusCodeOf(error: RowtideError): ContentfulStatusCode {
  if (error instanceof WaitTimeoutError) return 504;
  return error instanceof UsageError ? 400 : 503;
}
