import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

export type SinkFault =
  /** The first item of a bulk is refused as by a busy node, and the others are carried out. */
  | 'item-429'
  /** A whole bulk is refused, with a body that is not JSON. */
  | 'whole-429'
  | 'whole-401'
  | 'whole-503'
  /** A bulk is carried out, and its answer is lost. */
  | 'lost-answer'
  /** Nothing is carried out, and the answer has no errors and one item too few. */
  | 'short-answer'
  /** A gateway gives up on a bulk, and keeps it until `release`. */
  | 'held';

function actionsOf(bulk: Buffer): string[] {
  return bulk.toString().match(/^\{"delete":.*\n|^.*\n.*\n/gm) ?? [];
}

/** Stands between Rowtide and a sink, for the faults that a real one cannot be made to show at a chosen moment. */
export class SinkProxy {
  /** Each applies to one bulk request, in this order. */
  readonly faults: SinkFault[] = [];
  /** Each is given, in this order, in place of the server's answer to a request of that API. */
  readonly answers: [api: string, answer: object][] = [];
  /** Bulk items with this id are refused with 429 for as long as it is set. */
  busyId: string | undefined;
  /** Every request gets an ingress's plain 404 for as long as it is set. */
  hasNoRoute = false;
  /** Changes the text of each answer that is passed on. */
  edit = (text: string) => text;
  readonly #held: (() => Promise<unknown>)[] = [];
  readonly #server = createServer(
    (request, response) => void this.#serve(request, response).catch(() => response.destroy()),
  );
  readonly #target: string;

  private constructor(target: string) {
    this.#target = target;
  }

  static async start(target: string) {
    const proxy = new SinkProxy(target);
    await once(proxy.#server.listen(0, '127.0.0.1'), 'listening');
    return proxy;
  }

  get url() {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** Lets the held requests land. @returns how many */
  async release() {
    return (await Promise.all(this.#held.splice(0).map((land) => land()))).length;
  }

  close() {
    this.#server.closeAllConnections();
    this.#server.close();
  }

  async #serve(request: IncomingMessage, response: ServerResponse) {
    const body = await buffer(request);
    const forward = async (payload: Buffer | string) => {
      const headers = { 'content-type': request.headers['content-type'] ?? 'application/json' };
      const answer = await fetch(this.#target + request.url, {
        method: request.method,
        headers,
        body: payload.length > 0 ? payload : undefined,
      });
      return { status: answer.status, text: this.edit(await answer.text()) };
    };
    const reply = ({ status, text }: { status: number; text: string }, type = 'application/json') =>
      response.writeHead(status, { 'content-type': type }).end(text);

    if (this.hasNoRoute) return reply({ status: 404, text: '404 page not found' }, 'text/plain');
    if (this.answers[0] && request.url?.includes(`/${this.answers[0][0]}`))
      return reply({ status: 200, text: JSON.stringify(this.answers.shift()![1]) });

    // On RocketMQ the state is written in bulks too. The faults are meant for documents.
    const isBulk = request.url?.includes('/_bulk') && !request.url.startsWith('/rowtide-state-');
    const fault = isBulk ? this.faults.shift() : undefined;
    if (fault?.startsWith('whole'))
      return reply({ status: Number(fault.slice(-3)), text: '<h1>Not now</h1>' }, 'text/html');
    if (fault === 'lost-answer') return forward(body).then(() => response.destroy());
    if (fault === 'short-answer') {
      const items = actionsOf(body).map(() => ({ index: { status: 201 } }));
      return reply({ status: 200, text: JSON.stringify({ errors: false, items: items.slice(1) }) });
    }
    if (fault === 'held') {
      this.#held.push(() => forward(body));
      return reply({ status: 504, text: 'Gateway Time-out' }, 'text/plain');
    }
    if (!isBulk || (!fault && this.busyId === undefined)) return reply(await forward(body));

    const actions = actionsOf(body);
    const isRefused = (action: string, at: number) => (fault ? at === 0 : action.includes(`"_id":"${this.busyId}"`));
    const passed = actions.filter((action, at) => !isRefused(action, at));
    const done = passed.length > 0 ? JSON.parse((await forward(passed.join(''))).text).items : [];
    const refusal = { status: 429, error: { type: 'es_rejected_execution_exception', reason: 'the queue is full' } };
    const items = actions.map((action, at) =>
      isRefused(action, at) ? { [/\w+/.exec(action)![0]]: refusal } : done.shift(),
    );
    reply({ status: 200, text: JSON.stringify({ errors: true, items }) });
  }
}
