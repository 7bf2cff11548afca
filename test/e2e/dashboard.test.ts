import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createNotes, stallableLink, startWithAdmin } from '../helpers/admin.js';
import { lacksChromium, launchChromium } from '../helpers/chromium.js';
import { eventually } from '../helpers/rowtide.js';

const markup = '<img src=x onerror="window.ran=1"></dd><script>window.ran=1</script>';
/** Rejects any row whose amount does not fit. */
const narrowAmount = { mappings: { properties: { amount: { type: 'integer' } } } };

describe.skipIf(lacksChromium())('the dashboard', () => {
  let browser: Browser;
  beforeAll(async () => void (browser = await launchChromium()));
  afterAll(() => browser.close());

  async function open(url: string, options: BrowserContextOptions = {}) {
    const page = await browser.newPage(options);
    onTestFinished(() => page.close());
    const seen = { requests: [] as string[], errors: [] as string[] };
    page.on('request', (request) => seen.requests.push(request.url()));
    page.on('pageerror', ({ message }) => seen.errors.push(message));
    page.on('console', (message) => message.type() === 'error' && seen.errors.push(message.text()));
    await page.goto(url);
    return { page, ...seen };
  }

  const shows = (page: Page, selector: string, text: string | RegExp) =>
    eventually(async () => expect(await page.locator(selector).innerText()).toMatch(text), { timeoutMs: 30_000 });

  test('follows a row from its table to a search, and retries a dead letter, asking only its own server', async () => {
    const { file, connection } = await createNotes('page_flow', narrowAmount);
    const { admin } = await startWithAdmin(file);
    const { page, requests, errors } = await open(admin.url);
    await shows(page, '#flow', /page_flow\.notes[^]*Following/);
    await shows(page, '#headline', 'Needs attention');
    await shows(page, '#dead-letters', /page_flow \/ a[^]*failed to parse field \[amount\]/);
    await page.locator('.rate .chart .line').waitFor({ state: 'attached' });

    await page.getByRole('button', { name: 'page_flow / a' }).click();
    await shows(page, '#history', /Rejected[^]*9007199254740993/);
    await page.getByRole('button', { name: 'Retry' }).click();
    await shows(page, '#dead-letters', '1 rejected again');

    // With no event for the mended row, only the retry can bring it.
    await connection.query("SET sql_log_bin = 0; UPDATE notes SET amount = 5 WHERE id = 'a'; SET sql_log_bin = 1");
    await page.getByRole('button', { name: 'Retry' }).click();
    await shows(page, '#dead-letters', 'Retried 1 document: accepted.');
    await shows(page, '#headline', 'In sync');

    await page.getByRole('searchbox').fill('high');
    await page.keyboard.press('Enter');
    await shows(page, '#hits', /^a\n[^]*"high tide"\namount\n5$/);
    await connection.query("UPDATE notes SET body = 'neap tide' WHERE id = 'a'");
    await shows(page, '#history li:first-child', /Updated[^]*Delivered[^]*"high tide" → "neap tide"/);

    expect(errors).toEqual([]);
    expect(requests.filter((url) => !url.startsWith(admin.url))).toEqual([]);
  });

  test('keeps 150 indexes on one screen, with trouble first, and says that the file was edited', async () => {
    const { file } = await createNotes('page_many');
    const { admin, files } = await startWithAdmin(file);
    files.rewrite({ ...file, admin: { listen: 'off' } });
    const status = await admin.status();
    const indexes = Array.from({ length: 150 }, (_, at) => ({
      ...status.indexes[0]!,
      name: at === 0 ? 'page_many' : `shelf_${at}`,
      conflicts: at >= 140 ? ['n is mapped as long'] : [],
    }));
    const lastError = { problem: 'The tide went out.', fix: 'Wait.', atMs: Date.now() };
    const { page, errors } = await open(admin.url, { viewport: { width: 1280, height: 900 } });
    await shows(page, '#flow', '2 documents in page_many-000001');
    await shows(page, '#notices', /The file differs from what is running\s+admin has changed/);

    // The page is given one real index 150 times, which spares the shared sink their shards.
    await page.route('**/api/status*', (route) => route.fulfill({ json: { ...status, indexes, lastError } }));
    await shows(page, '#index-summary', '150 · 10 in need of attention');
    await shows(page, '#flow tbody tr:first-child', /^shelf_140\s+Following\s+2\s.*page_many-000001/);
    await shows(page, '#notices', /8 more like that[^]*The last run ended with an error[^]*The tide went out/);
    expect(await page.evaluate('document.documentElement.scrollHeight')).toBeLessThan(1800);
    await page.getByLabel('Filter by index or table').fill('SHELF_149');
    await shows(page, '#index-summary', /^1 of 150/);
    expect(await page.locator('#flow .lane').count()).toBe(1);
    expect(errors).toEqual([]);
  });

  test('shows hostile rows as text, within a narrow screen, under a policy that would stop them', async () => {
    const { file, connection } = await createNotes('page_hostile', {
      mappings: { properties: { amount: { type: 'ip' } } },
    });
    const body = `${markup}\u202e${'x'.repeat(500)}`;
    await connection.query('DELETE FROM notes; INSERT INTO notes VALUES ?', [
      [
        [markup, body, null],
        [`!${markup}`, body, 1],
      ],
    ]);
    const { admin } = await startWithAdmin(file);
    const { page, errors } = await open(admin.url, { viewport: { width: 390, height: 844 }, colorScheme: 'dark' });
    await shows(page, '#dead-letters', `!${markup}`);
    await page.locator('#dead-letters summary').click();
    await page.locator('#hits').getByRole('button', { name: markup }).click();
    for (const panel of ['#hits', '#history', '#dead-letters']) await shows(page, panel, '</script>\\u202exxx');

    expect(await page.locator('main img, main script').count()).toBe(0);
    expect(await page.evaluate('window.ran')).toBeUndefined();
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(390);
    expect(errors).toEqual([]);

    const policy = (await admin.send('/')).headers['content-security-policy'];
    expect(policy).toMatch(/default-src 'none'; .*frame-ancestors 'none'/);
    expect(policy).not.toMatch(/unsafe|\*|data:/);
    await expect(page.evaluate((html) => (document.body.innerHTML = html), markup)).rejects.toThrow('TrustedHTML');
  });

  test('asks for the token once, then says what is waited for, and when Rowtide has gone', async () => {
    const { file } = await createNotes('page_token');
    const link = await stallableLink(file.source.url);
    const token = 'tide-table-0123456789';
    const { admin, pipeline } = await startWithAdmin({ ...file, source: { url: link.url, timeoutSeconds: 2 } }, token);
    const { page, requests } = await open(admin.url);
    const signIn = async (text: string) => {
      await page.getByLabel('admin.token').fill(text);
      await page.keyboard.press('Enter');
    };
    await signIn('wröng ✗');
    await shows(page, '#sign-in', 'That is not the token.');
    expect(await page.content()).not.toContain('page_token');
    await signIn(token);
    await shows(page, '#flow', 'page_token');

    link.stall();
    await page.reload();
    await shows(page, '#notices', 'Waiting for the source');
    expect(await page.context().cookies()).toEqual([]);
    expect(requests.join()).not.toContain(token);

    await pipeline.stop();
    await shows(page, '#notices', 'Rowtide does not answer.');
  });

  test('can be linked to by another site, which can neither read it nor post to it', async () => {
    const { admin } = await startWithAdmin((await createNotes('page_foreign')).file);
    const site = createServer((_, response) =>
      response.setHeader('content-type', 'text/html').end(`<a href="${admin.url}">Rowtide</a>`),
    );
    await once(site.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void site.close());
    const { page } = await open(`http://127.0.0.1:${(site.address() as AddressInfo).port}/`);

    const tryFetch = (path: string, init: RequestInit) =>
      page.evaluate(
        ([url, options]) =>
          fetch(url, options).then(
            () => 'answered',
            () => 'refused',
          ),
        [admin.url + path, init] as const,
      );
    expect(await tryFetch('api/status', {})).toBe('refused');
    expect(await tryFetch('metrics', { mode: 'no-cors' })).toBe('refused');
    expect(await tryFetch('api/wait', { method: 'POST', headers: { 'content-type': 'application/json' } })).toBe(
      'refused',
    );
    await page.getByRole('link').click();
    await shows(page, '#flow', 'page_foreign');

    const rebound = await page.goto(`http://rebound.test:${new URL(admin.url).port}/api/status`);
    expect(rebound?.status()).toBe(403);
  });
});
