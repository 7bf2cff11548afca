import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { describe, expect, test, vi } from 'vitest';
import { addBrokerCommands } from '../../src/cli/broker-commands.js';
import { Harness, scratchDir, withCode } from './support/harness.js';

/** Runs `rowtide broker …` on a pipeline file that leads to `dir`, and returns what it printed. */
async function run(dir: string, line: string, ...more: string[]): Promise<string> {
  const program = new Command().exitOverride();
  addBrokerCommands(program, (file) => Promise.resolve(file === 'shop.yml' ? dir : 'wrong'));
  let printed = '';
  const stdout = vi.spyOn(process.stdout, 'write').mockImplementation((text) => ((printed += text), true));
  const args = ['broker', ...line.split(' '), ...more];
  await program.parseAsync(args, { from: 'user' }).finally(() => stdout.mockRestore());
  return printed;
}

describe.each(['running', 'stopped'])('on a %s broker', (state) => {
  async function start(setting?: Parameters<typeof Harness.start>[0], prepare?: (h: Harness) => Promise<unknown>) {
    // A command that opens the folder itself goes by the real time, so nothing may expire.
    const h = await Harness.start({ ...setting, topic: { retentionMs: Infinity, ...setting?.topic } });
    await prepare?.(h);
    if (state === 'stopped') await h.close();
    const text = (line: string, ...more: string[]) => run(h.dir, `${line} shop.yml`, ...more);
    return { text, json: async (line: string, ...more: string[]) => JSON.parse(await text(line, ...more, '--json')) };
  }

  test('topics and groups are created, shown, reset and deleted', async () => {
    const { text, json } = await start();
    await text('topics create bids --type fifo --queues 1 --retention-ms unlimited');
    await text('groups create matcher --ordered --max-retries unlimited --topic bids');
    const { messageId } = await json('send bids --message-group ACME --body one');
    await text('send bids --message-group ACME --body two');

    expect(await text('topics list')).toMatch(/^bids +FIFO +1 +2 /m);
    expect(await text('topics describe bids')).toMatch(/Retention +unlimited[^]*ACME +100\.0%/);
    expect(await text('groups list')).toMatch(/^matcher +ordered +0 +2 /m);
    expect(await text('groups describe matcher')).toMatch(new RegExp(`unlimited[^]*Oldest waiting +${messageId}`));
    expect(await json('groups describe matcher')).toMatchObject({ backlog: 2, oldestWaiting: { messageId } });

    expect(await json('groups reset matcher --to 1')).toMatchObject({ backlog: 1 });
    expect(await json('groups reset matcher --to 2001-01-01T00:00:00Z')).toMatchObject({ backlog: 2 });
    await text('groups delete matcher');
    await text('topics delete bids');
    expect([await json('topics list'), await json('groups list')]).toMatchObject([[{ name: 't' }], [{ name: 'g' }]]);
    await expect(text('topics describe bids')).rejects.toEqual(withCode('TOPIC_NOT_FOUND'));
  });

  test('messages are found by id and by key, and cannot command the terminal', async () => {
    const binary = { topic: 't', messageGroup: 'a', keys: ['k'], body: Buffer.of(0xff, 0) };
    const { text, json } = await start({}, (h) => h.broker.producer().send(binary));
    const body = '\u001b[2J\u009b';
    const id = (await text('send t --message-group a --tag x --key k --property p=a=b', '--body', body)).trim();
    expect(await json('find --key k')).toMatchObject([
      { body: '/wA=', bodyEncoding: 'base64' },
      { messageId: id, body, tag: 'x', properties: { p: 'a=b' }, deliveries: [{ consumerGroup: 'g', state: 'ready' }] },
    ]);
    expect(await text(`find --id ${id}`)).toContain('\\u001b[2J\\u009b');
    await expect(text('find --id nothing')).rejects.toThrow('No kept message has the id nothing.');
  });

  test('dead letters are redelivered', async () => {
    const { json } = await start({ group: { maxRetries: 0 } }, async (h) => {
      await h.broker.createTopic('%DLQ%g', { retentionMs: Infinity });
      await h.send('a1', 'b1');
      const { consumer } = await h.push({ listener: () => 'FAILURE' });
      await h.broker.settled('g');
      await consumer.close();
    });
    expect(await json('groups redeliver g')).toEqual({ redelivered: 2 });
    expect(await json('groups describe g')).toMatchObject({ backlog: 2, deadLetters: 0 });
  });

  test("what could wreck a pipeline's topic needs --force", async () => {
    const { text, json } = await start({ topic: { keepUnconsumed: true } }, (h) => h.send('a1'));
    const dangers = [
      'topics create t --max-body-bytes 10',
      'send t --message-group a --body x',
      'groups create spy --topic t',
      'groups create g --max-retries 0',
      'groups reset g --to latest',
      'groups reset spy --topic t --to earliest',
      'groups delete g',
      'topics delete t',
    ];
    for (const line of dangers) await expect(text(line), line).rejects.toThrow('add --force');
    expect(await json('groups list')).toMatchObject([{ name: 'g', backlog: 1, maxRetries: 16 }]);
    for (const line of dangers) await text(line, '--force');
    expect(await json('topics list')).toEqual([]);
  });
});

test('a command that keeps the folder for long is asked like a service', async () => {
  const { dir } = await Harness.start({ broker: { role: 'command' } });
  expect(await run(dir, 'groups list shop.yml')).toMatch(/^g +ordered/m);
});

test('a wrong call is a usage error', async () => {
  const { dir } = await Harness.start();
  const wrongCalls = [
    'topics list',
    `topics list shop.yml --dir ${dir}`,
    'topics create a.b shop.yml',
    'topics create x shop.yml --queues many',
    'topics create x shop.yml --type lifo',
    'groups reset g shop.yml',
    'groups reset g shop.yml --to yesterday',
    'send t shop.yml --body x',
    'send t shop.yml --body x --message-group a --property p',
    'find shop.yml',
  ];
  for (const line of wrongCalls) await expect(run(dir, line), line).rejects.toMatchObject({ name: 'UsageError' });
});

test('only creating makes a broker, and not among other files', async () => {
  const scratch = scratchDir();
  const dir = join(scratch, 'new');
  await expect(run('', 'topics list --dir', dir)).rejects.toThrow(`There is no broker in ${dir}.`);
  expect(existsSync(dir)).toBe(false);
  writeFileSync(join(scratch, 'notes.txt'), '');
  await expect(run('', 'topics create x --dir', scratch)).rejects.toEqual(withCode('FOLDER_UNUSABLE'));
  expect(await run('', 'topics create x --dir', dir)).toBe('Topic x is ready.\n');
});
