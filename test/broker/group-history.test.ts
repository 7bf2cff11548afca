import { expect, test } from 'vitest';
import { bodiesOf, Harness } from './support/harness.js';

test("a message group's messages are found newest first, across blocks and queues", async () => {
  const h = await Harness.start({ topic: { queues: 3 } });
  for (let number = 1; number <= 20; number++) await h.send(`a${number}`, `b${number}`);
  const all = await h.broker.findMessagesByGroup('t', 'a');
  expect(bodiesOf(all.messages)).toEqual(Array.from({ length: 20 }, (_, at) => `a${20 - at}`));
  expect(all.messages[0]?.deliveries).toEqual([{ consumerGroup: 'g', state: 'ready', attempts: 0 }]);
  expect(all.isComplete).toBe(true);

  const latest = await h.broker.findMessagesByGroup('t', 'b', { limit: 2 });
  expect([bodiesOf(latest.messages), latest.isComplete]).toEqual([['b20', 'b19'], false]);
  expect(await h.broker.findMessagesByGroup('t', 'c')).toEqual({ messages: [], isComplete: true });
});

test('the look-up goes back 200,000 messages, and says that it stopped', async () => {
  const h = await Harness.start();
  await h.send('a1', 'a2');
  await h.broker.producer().sendBatch(new Array(199_999).fill({ topic: 't', messageGroup: 'b', body: '' }));
  const { messages, isComplete } = await h.broker.findMessagesByGroup('t', 'a');
  expect([bodiesOf(messages), isComplete]).toEqual([['a2'], false]);
});
