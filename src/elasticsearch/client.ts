import { Client, errors, Serializer, Transport, type TransportRequestParams } from '@elastic/elasticsearch';
import { setMaxListeners } from 'node:events';
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { Logger } from 'pino';
import { messageOf, RowtideError } from '../support/errors.js';
import { Outage } from '../support/outage.js';
import { signingConnection, type AwsOptions } from './aws-connection.js';
import { repeatEarlyCloses } from './early-close.js';
import { summaryOfWriteError } from './write-errors.js';

repeatEarlyCloses();

export interface SinkOptions {
  /** Without credentials, so that they can be shown. */
  nodes: string[];
  auth?: { username: string; password: string } | { apiKey: string };
  aws?: AwsOptions | undefined;
  tls?: TlsOptions;
  timeoutMs: number;
}

export interface SinkRequest {
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  body?: object;
  ndjson?: Buffer;
  /** In place of `JSON.parse`, which rounds long numbers. */
  parse?: (json: string) => unknown;
}

/** An answer that is no success, or no answer: then the status is 0. */
export class SinkError extends Error {
  constructor(
    readonly status: number,
    readonly type: string,
    message: string,
    /** The server's own words. Those about a write may quote its document, and must not be logged. */
    readonly detail = message,
  ) {
    super(message);
  }

  /** Whether the same request can succeed later. */
  get isOutage(): boolean {
    const { status, type } = this;
    return status < 400 || status >= 500 || [401, 403, 408, 429].includes(status) || type === 'index_closed_exception';
  }

  /** Whether the server may have taken the request, and may yet carry it out. */
  get hasUnknownOutcome(): boolean {
    if (this.type === 'unavailable_shards_exception') return false;
    return this.status === 0
      ? !/ECONNREFUSED|ENOTFOUND|No AWS credentials/.test(this.message)
      : this.status >= 500 || this.status === 408;
  }
}

/** The error page of something between Rowtide and the server. It says nothing about the request. */
class ProxyError extends SinkError {
  override get isOutage(): boolean {
    return this.status !== 413;
  }
}

/** An answer that lacks the part of some shards, and so proves nothing. */
export class ShardsError extends SinkError {
  constructor(index: string, reason?: string) {
    super(503, '', `Shards of ${index} did not answer${reason === undefined ? '.' : `: ${reason}`}`);
  }
}

export interface ServerError {
  type?: string;
  reason?: string;
  caused_by?: ServerError;
  header?: { processor_type?: unknown };
}

export function sinkErrorOf(status: number, error: ServerError | string | undefined): SinkError {
  if (typeof error !== 'object')
    return new SinkError(
      status,
      '',
      `HTTP ${status} ${String(error ?? '')
        .split('\n')[0]!
        .slice(0, 200)}`.trim(),
    );
  const reasons: string[] = [];
  for (let cause: ServerError | undefined = error; cause; cause = cause.caused_by) {
    const { reason = '' } = cause;
    // A reason often ends with that of its cause.
    if (!reasons.at(-1)?.endsWith(reason)) reasons.push(reason);
  }
  return new SinkError(truerStatusOf(error) ?? status, error.type ?? '', `${error.type}: ${reasons.join(': ')}`);
}

/** `sinkErrorOf`, for a request that carries documents. */
export function writeErrorOf(status: number, error: ServerError | string | undefined): SinkError {
  const full = sinkErrorOf(status, error);
  return new SinkError(full.status, full.type, summaryOfWriteError(status, error), full.message);
}

/** Some refusals of a document come with the status of an outage, although no waiting helps. */
function truerStatusOf({ type, reason = '', header }: ServerError): number | undefined {
  if (
    type === 'fail_processor_exception' ||
    (header?.processor_type && !/rejected_execution|circuit_breaking/.test(type ?? ''))
  )
    return 400;
  const [, bytes, limit] = /_operation_bytes=(\d+), max_\w+_bytes=(\d+)/.exec(reason) ?? [];
  return Number(bytes) > Number(limit) ? 413 : undefined;
}

/** Without the product check and the vendor's media types, it serves Elasticsearch 7 to 9 and OpenSearch alike. */
class PlainTransport extends Transport {
  constructor(options: ConstructorParameters<typeof Transport>[0]) {
    const json = 'application/json';
    const vendoredHeaders = { jsonContentType: json, ndjsonContentType: 'application/x-ndjson', accept: json };
    super({ ...options, productCheck: undefined, vendoredHeaders });
  }
}

/** Leaves parsing to the caller. A body that the server did not declare as JSON stays a bare string. */
class DeferredSerializer extends Serializer {
  override deserialize<T>(json: string): T {
    return { json } as T;
  }
}

type Body = { json: string } | string | undefined;

function parsed(body: Body, parse: (json: string) => unknown = JSON.parse): unknown {
  try {
    return typeof body === 'object' ? parse(body.json) : undefined;
  } catch {
    return undefined;
  }
}

export function pathOf(index: string, ...rest: string[]): string {
  return ['', encodeURIComponent(index), ...rest].join('/');
}

export class SearchClient {
  readonly outage: Outage;
  private readonly client: Client;

  constructor(
    private readonly options: SinkOptions,
    log: Logger,
  ) {
    const { nodes, auth, aws, tls, timeoutMs } = options;
    this.outage = new Outage('the sink', log);
    // The client's own retries would hide a request that may have landed.
    this.client = new Client({
      nodes,
      auth,
      tls,
      requestTimeout: timeoutMs,
      maxRetries: 0,
      // To hide secrets, it would copy a failed request's body byte by byte. Only the text of its errors is used here.
      redaction: { type: 'off' },
      ...(aws && { Connection: signingConnection(aws) }),
      Transport: PlainTransport,
      Serializer: DeferredSerializer,
    });
  }

  /** One try. A node that refuses the connection has seen nothing, so the request goes on to the next. */
  async send<T>(request: SinkRequest, signal: AbortSignal): Promise<T> {
    // A command asks about many indexes at once, and Node warns of a leak at a signal's eleventh listener.
    setMaxListeners(0, signal);
    for (let nodesLeft = this.options.nodes.length; ; nodesLeft--) {
      try {
        return await this.sendToNode<T>(request, signal);
      } catch (error) {
        const wasUnseen = error instanceof SinkError && error.status === 0 && !error.hasUnknownOutcome;
        if (!wasUnseen || nodesLeft <= 1) throw error;
      }
    }
  }

  private async sendToNode<T>(
    { method, path, query = {}, body, ndjson, parse }: SinkRequest,
    signal: AbortSignal,
  ): Promise<T> {
    const querystring = Object.fromEntries(Object.entries(query).filter(([, value]) => value !== undefined));
    const params: TransportRequestParams = { method, path, querystring, body, bulkBody: ndjson };
    let answer: unknown;
    try {
      answer = parsed(await this.client.transport.request<Body>(params, { signal }), parse);
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof errors.ResponseError)) throw new SinkError(0, '', this.describeFailure(error));
      const status = error.statusCode ?? 0;
      const refusal = parsed(error.body as Body) as
        { error?: ServerError | string; message?: string } | null | undefined;
      if (!refusal) throw new ProxyError(status, '', `HTTP ${status}`);
      const errorOf = path.endsWith('/_bulk') ? writeErrorOf : sinkErrorOf;
      // Amazon's gateway gives a message and no error.
      throw errorOf(status, refusal.error ?? (typeof refusal.message === 'string' ? refusal.message : undefined));
    }
    if (typeof answer !== 'object' || answer === null) throw new SinkError(200, 'not_json', 'The answer is not JSON.');
    return answer as T;
  }

  /** A server that expects TLS just hangs up, and so does a proxy in front of one that is unavailable. */
  private describeFailure(error: unknown): string {
    const message = messageOf(error) || 'no connection';
    const mayWantTls = /other side closed/.test(message) && this.options.nodes.some((url) => url.startsWith('http:'));
    return mayWantTls ? `${message} (if the sink has TLS, begin sink.url with https://)` : message;
  }

  /** Tries until the server is back. */
  request<T>(request: SinkRequest, signal: AbortSignal): Promise<T> {
    return this.outage.retry(() => this.send<T>(request, signal), isSinkUnavailable, signal);
  }

  /** For the first requests of a start, when a refusal means a wrong setting and not an outage. */
  async firstContact<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
    try {
      return await this.outage.retry(attempt, (error) => isSinkUnavailable(error) && !this.refusalOf(error), signal);
    } catch (error) {
      throw this.refusalOf(error) ?? error;
    }
  }

  /** What a first request's failure means, where waiting will not help. */
  refusalOf(error: unknown): RowtideError | undefined {
    if (!(error instanceof SinkError)) return undefined;
    const refused = (fix: string): RowtideError =>
      new RowtideError(`The sink at ${this.options.nodes.join(', ')} answered: ${error.message}`, fix);
    if (
      this.options.aws &&
      ([401, 403].includes(error.status) || /credentials/i.test(error.message)) &&
      error.type === ''
    )
      return refused(
        'Check sink.aws.region, the AWS credentials of this process, and the access policy of the domain.',
      );
    if (error.status === 401) return refused('Check the user name and password in sink.url, or sink.apiKey.');
    if (error.status === 403 && error.type !== 'cluster_block_exception') {
      return refused(privilegesFix(error));
    }
    if (error.status === 0 && /certificate|altnames/i.test(error.message)) {
      return refused(
        'Set sink.tls.ca to the file of the CA that signed its certificate, and use a name that it lists.',
      );
    }
    if (/wrong version number|packet length too long/.test(error.message))
      return refused('Begin sink.url with http://.');
    if (
      error.type === 'not_json' ||
      !error.isOutage ||
      (error instanceof ProxyError && [400, 404, 405].includes(error.status))
    )
      return refused('Check that sink.url is the address of the search server.');
    return undefined;
  }

  close(): Promise<void> {
    return this.client.close();
  }
}

function privilegesFix({ message }: SinkError): string {
  return message.includes('no permissions for')
    ? 'Give the account the index permissions manage, crud and indices_monitor on each index name followed by *, and the cluster permission cluster_composite_ops.'
    : 'Give the account the index privileges manage, read and write on each index name followed by *.';
}

export function isSinkUnavailable(error: unknown): boolean {
  return error instanceof SinkError && error.isOutage;
}

export function isIndexMissing(error: unknown): boolean {
  return error instanceof SinkError && error.type === 'index_not_found_exception';
}
