import { hash } from 'node:crypto';
import { type Abortable, type Broker, ConsumeResult, type Message, type OutgoingMessage } from 'rowtide/broker';
import { UsageError } from '../../src/support/errors.js';
import type { Trade } from './order.js';
import { isName, type Ticket } from './ticket.js';

export const topics = { orders: 'orders', trades: 'trades', setAside: 'set-aside' } as const;
export const matcherGroup = 'matcher';

/** A message of the set-aside topic. A refused order was well formed, but the book could not carry all of it out. */
export interface SetAside {
  kind: 'malformed' | 'refused';
  reason: string;
  line?: number;
  /** The message of the orders topic, for `broker.findMessage`. */
  messageId: string;
}

export interface Results {
  /** By instrument. */
  trades: Map<string, Trade[]>;
  setAside: SetAside[];
}

interface Submitted {
  count: number;
  digest: string;
}

const noInstrument = '(no instrument)';

export async function createExchange(broker: Broker): Promise<void> {
  for (const topic of Object.values(topics)) {
    // The report reads each topic from its start, so nothing expires. Matching needs only `keepUnconsumed`.
    await broker.createTopic(topic, { type: 'FIFO', keepUnconsumed: true, retentionMs: Infinity });
  }
  // With a limit on retries, an outage would move a valid order to the dead letters and let later ones pass it.
  await broker.createConsumerGroup(matcherGroup, { ordered: true, maxRetries: Infinity, topics: [topics.orders] });
}

/** Sends the tickets that an earlier run has not sent. Their count is committed with them, so none goes twice. */
export async function submit(broker: Broker, tickets: readonly Ticket[]): Promise<void> {
  const upTo = (count: number): Submitted => ({
    count,
    digest: hash('sha256', JSON.stringify(tickets.slice(0, count))),
  });
  const stored = broker.readState('submitted');
  const before = stored === undefined ? upTo(0) : (JSON.parse(stored) as Submitted);
  if (before.digest !== upTo(before.count).digest) {
    throw new UsageError(
      `${broker.dir} holds a run whose ${before.count} orders are not the first of these.`,
      'Give the same orders to carry on with it, or another --dir to start afresh.',
    );
  }

  const producer = broker.producer();
  const state = { submitted: JSON.stringify(upTo(tickets.length)) };
  await producer.sendBatch(tickets.slice(before.count).map(messageFor), { state });
  await producer.close();
}

export async function readResults(broker: Broker, { signal }: Abortable = {}): Promise<Results> {
  const results: Results = { trades: new Map(), setAside: [] };
  await replay(broker, { topic: topics.trades, ordered: true, signal }, ({ messageGroup, body }) => {
    const trades = results.trades.get(messageGroup!) ?? [];
    trades.push(JSON.parse(body.toString()) as Trade);
    results.trades.set(messageGroup!, trades);
  });
  await replay(broker, { topic: topics.setAside, ordered: true, signal }, ({ body }) => {
    results.setAside.push(JSON.parse(body.toString()) as SetAside);
  });
  results.setAside.sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  return results;
}

/** Passes all that a topic keeps through a consumer group made for the purpose. */
export async function replay(
  broker: Broker,
  { topic, ordered, signal }: { topic: string; ordered: boolean } & Abortable,
  consume: (message: Message) => void | Promise<void>,
): Promise<void> {
  const consumerGroup = `${topic}-${ordered ? 'ordered' : 'concurrent'}-replay`;
  // A kill leaves the group behind, part of the way through.
  if (broker.listConsumerGroups().includes(consumerGroup)) await broker.deleteConsumerGroup(consumerGroup);
  await broker.createConsumerGroup(consumerGroup, { ordered });
  const consumer = await broker.pushConsumer({
    consumerGroup,
    subscriptions: { [topic]: '*' },
    listener: async (message) => {
      await consume(message);
      return ConsumeResult.SUCCESS;
    },
  });
  try {
    await broker.settled(consumerGroup, { signal });
  } finally {
    await consumer.close();
    await broker.deleteConsumerGroup(consumerGroup);
  }
}

/** A malformed ticket is sent like any other, so that one place decides what is set aside. */
function messageFor(ticket: Ticket): OutgoingMessage {
  return {
    topic: topics.orders,
    messageGroup: isName(ticket.instrument) ? ticket.instrument : noInstrument,
    keys: isName(ticket.id) ? [ticket.id] : [],
    body: JSON.stringify(ticket),
  };
}
