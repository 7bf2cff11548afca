// The rules of deploy/alerts.yml, on the metrics of real pipelines. A scrape is repeated or aged to stand for hours.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AdminClient, stallableLink } from '../helpers/admin.js';
import { eventually } from '../helpers/eventually.js';
import { alertsFile, expectAlerts, promtool, standingStill, steady, type Scrape } from '../helpers/prometheus.js';
import { ask, send } from '../helpers/search.js';
import { openShop, type ShopOptions } from '../helpers/shop.js';

const briskAudit = { everySeconds: 1, maxCpuPercent: 100 };

async function openWatched({ pipeline, ...options }: ShopOptions = {}) {
  const shop = await openShop({ ...options, pipeline: { ...pipeline, admin: { listen: '127.0.0.1:0' } } });
  async function scrape(): Promise<Scrape> {
    const admin = new AdminClient(String(shop.follower.logged(/Serving the dashboard/).at(-1)!.url));
    const served = Object.entries(await admin.metrics()).map(([name, value]) => [
      name.replaceAll(shop.name, 'shop'),
      value,
    ]);
    return { samples: { up: 1, ...Object.fromEntries(served) }, atSeconds: Date.now() / 1000 };
  }
  return {
    ...shop,
    scrape,
    /** The first scrape in which that metric of the index is above a value. */
    scrapeWith: (metric: string, above = 0) =>
      eventually(async () => {
        const found = await scrape();
        expect(found.samples[metric.includes('{') ? metric : `rowtide_${metric}{index="shop"}`]).toBeGreaterThan(above);
        return found;
      }),
  };
}

const stateOf = (state: string) => `rowtide_index_state{index="shop",state="${state}"}`;
const changed = (scrape: Scrape, samples: Scrape['samples']) => ({
  ...scrape,
  samples: { ...scrape.samples, ...samples },
});

test('the rules are valid', async () => {
  expect(await promtool('check', 'rules', '--lint-fatal', alertsFile)).toContain('SUCCESS');
});

describe('loads', () => {
  test('a throttled load, and a resync that writes nothing, raise no alert for as long as they move', async () => {
    const shop = await openWatched({ rows: 4_500, pipeline: { source: { maxRowsPerSecond: 1_000 } } });
    /** A scrape for each step of progress until the index has caught up. */
    async function steps() {
      const found = new Map<string, Scrape>();
      let isDone = false;
      const done = shop.follower.sync().finally(() => (isDone = true));
      for (; !isDone; await sleep(50)) {
        const scrape = await shop.scrape();
        const [rows, swept] = ['rows', 'swept_documents'].map(
          (name) => scrape.samples[`rowtide_load_${name}{index="shop"}`],
        );
        if (rows !== undefined) found.set(`${rows} ${swept}`, scrape);
      }
      await done;
      return [...found.values()];
    }
    await shop.follower.start();
    const load = await steps();
    await shop.sql(
      'CREATE TABLE copy LIKE item; INSERT INTO copy SELECT * FROM item; RENAME TABLE item TO old, copy TO item',
    );
    const resync = await steps();
    expect(shop.follower.logged(/"Loaded"/)).toMatchObject([{ written: 4_500 }, { written: 0 }]);
    const sweep = resync.filter(({ samples }) => samples['rowtide_load_swept_documents{index="shop"}']! > 0);
    expect(Math.min(load.length, resync.length - sweep.length, sweep.length)).toBeGreaterThanOrEqual(3);
    await expectAlerts(
      [...load, ...resync].flatMap((scrape) => steady(scrape, 12)),
      [],
    );

    // Changes of single rows do not hide that it has stopped.
    const stalled = steady(sweep[0]!, 30).map((scrape, minute) =>
      changed(scrape, { 'rowtide_changes_total{index="shop"}': minute }),
    );
    await expectAlerts(stalled, ['RowtideLoadStuck']);
  });

  test('a first load that cannot write is stuck, and is no lag', async () => {
    const shop = await openWatched({ index: { settings: { 'blocks.write': true } } });
    await shop.follower.start();
    const scrape = await shop.scrapeWith('rowtide_waiting_seconds{subject="the index shop"}', 3);
    expect(scrape.samples).toMatchObject({ 'rowtide_backlog_changes{index="shop"}': 5, rowtide_lag_seconds: 0 });
    await expectAlerts(standingStill(scrape, 30), ['RowtideWaiting', 'RowtideLoadStuck']);
  });

  test('a reindex that cannot write is stuck, and one that runs is all that a conflict needs', async () => {
    const shop = await openWatched();
    await shop.follower.sync();
    const conflict = { 'rowtide_mapping_conflicts{index="shop"}': 1 };
    await expectAlerts(steady(changed(await shop.scrape(), conflict), 70), ['RowtideNeedsReindex']);

    const template = `/_index_template/${shop.name}`;
    const settings = { 'index.blocks.write': true };
    await ask(shop.sink, 'PUT', template, { index_patterns: [`${shop.name}-000002`], template: { settings } });
    onTestFinished(async () => void (await send(shop.sink, 'DELETE', template)));
    shop.follower.ask('reindex', { index: shop.name }).catch(() => undefined);
    const scrape = changed(await shop.scrapeWith('reindex_rows'), conflict);
    await expectAlerts(steady(scrape, 70), ['RowtideReindexStuck']);
    const moving = steady(scrape, 70).map((each, minute) =>
      changed(each, { 'rowtide_reindex_rows{index="shop"}': minute }),
    );
    await expectAlerts(moving, []);
  });
});

describe('the audit', () => {
  test('by default it is overdue if it stands still, before its first round has ended too', async () => {
    const shop = await openWatched();
    await shop.follower.sync();
    const scrape = await shop.scrapeWith('audit_due_timestamp_seconds');
    await expectAlerts(steady(scrape, 180), []);
    await expectAlerts(standingStill(scrape, 80), ['RowtideVerifyOverdue']);
  });

  test('a long pause between rounds is not overdue', async () => {
    const shop = await openWatched({ pipeline: { verify: { everySeconds: 86_400 } } });
    await shop.follower.sync();
    await expectAlerts(standingStill(await shop.scrapeWith('audit_due_timestamp_seconds'), 180), []);
  });

  test('a long round is not overdue while it moves', async () => {
    const shop = await openWatched({ rows: 500, pipeline: { verify: { ...briskAudit, maxRowsPerSecond: 5 } } });
    await shop.follower.sync();
    const first = await shop.scrapeWith('audit_due_timestamp_seconds');
    const later = await shop.scrapeWith('audit_due_timestamp_seconds', first.atSeconds + 2);
    expect(later.samples).not.toHaveProperty(['rowtide_verify_timestamp_seconds{index="shop"}']);
    await expectAlerts([...standingStill(first, 55), ...standingStill(later, 55)], []);
  });

  test('a repair is told, and so is a difference that stays', async () => {
    for (const repair of [true, false]) {
      const shop = await openWatched({ pipeline: { verify: { ...briskAudit, repair } } });
      await shop.follower.sync();
      const before = await shop.scrapeWith('proven_equal_timestamp_seconds');
      await ask(shop.sink, 'PUT', `/${shop.name}/_doc/99?refresh=true`, {});
      const after = await shop.scrapeWith(
        repair ? 'audit_repairs_total' : 'rowtide_verify_differences{index="shop",kind="extra"}',
      );
      await expectAlerts(
        [...steady(before, 5), ...steady(after, 5)],
        [repair ? 'RowtideAuditRepaired' : 'RowtideIndexDiffers'],
      );
    }
  });

  test('rows that vanish past the binlog stop it', async () => {
    const shop = await openWatched({ rows: 30, pipeline: { verify: briskAudit } });
    await shop.follower.sync();
    await shop.sql('SET sql_log_bin = 0; DELETE FROM item WHERE id > 2');
    await shop.scrapeWith('audit_stopped');
    const scrape = await shop.scrapeWith('rowtide_verify_differences{index="shop",kind="extra"}');
    expect(scrape.samples['rowtide_decision_open{index="shop"}']).toBe(1);
    await expectAlerts(steady(scrape, 30), ['RowtideAuditStopped', 'RowtideIndexDiffers']);
  });
});

describe('faults', () => {
  test.each(['reload', 'reindex'] as const)('a %s that would empty the index opens a decision', async (command) => {
    const shop = await openWatched({ rows: 30 });
    await shop.follower.sync();
    shop.follower.files.rewrite(shop.contents({ where: 'id < 0' }));
    await (command === 'reload' ? shop.command('reload') : shop.command('reindex', shop.name));
    await expectAlerts(steady(await shop.scrapeWith('decision_open'), 30), ['RowtideDecisionOpen']);
  });

  test('a dead letter, a held index and a dropped table each have their alert', async () => {
    const shop = await openWatched({ index: { mappings: { properties: { stock: { type: 'integer' } } } } });
    await shop.sql('UPDATE item SET stock = 3000000000 WHERE id = 1');
    await shop.follower.sync();
    await expectAlerts(steady(await shop.scrapeWith('dead_letters'), 30), ['RowtideDeadLetters']);
    await shop.sql('UPDATE item SET stock = 0');
    await shop.follower.sync();
    await shop.sql('ALTER TABLE item DROP PRIMARY KEY');
    await expectAlerts(steady(await shop.scrapeWith(stateOf('held')), 30), ['RowtideIndexHeld']);
    await shop.sql('DROP TABLE item');
    await expectAlerts(steady(await shop.scrapeWith(stateOf('table-missing')), 30), ['RowtideTableMissing']);
  });

  test('a link that has gone silent is lag', async () => {
    const shop = await openWatched();
    const link = await stallableLink(shop.contents().source.url);
    shop.follower.files.rewrite(shop.contents({}, link.url));
    await shop.follower.sync();
    await shop.scrapeWith('index_lag_seconds', -1);
    link.stall();
    const scrape = await shop.scrapeWith('index_lag_seconds', 2);
    link.resume();
    await expectAlerts(standingStill(scrape, 10), ['RowtideBehind']);
  });

  test('a process that is down, gone or restarting, a held reindex and a lagging group each have their alert', async () => {
    const shop = await openWatched();
    await shop.follower.sync();
    const scrape = await shop.scrape();
    const then = (later: Scrape[]) => [...steady(scrape, 5), ...later];
    const startedAt = (seconds: number) => changed(scrape, { rowtide_start_timestamp_seconds: seconds });
    await expectAlerts(then(steady({ ...scrape, samples: { up: 0 } }, 5)), ['RowtideDown']);
    await expectAlerts(then(steady({ ...scrape, samples: {} }, 5)), ['RowtideDown']);
    await expectAlerts(then([{ ...scrape, samples: { up: 0 } }, ...steady(startedAt(1), 30)]), []);
    await expectAlerts(then([1, 2, 3, 4].flatMap((seconds) => steady(startedAt(seconds), 3))), ['RowtideRestarting']);
    await expectAlerts(steady(changed(scrape, { 'rowtide_reindex_held{index="shop"}': 1 }), 20), [
      'RowtideReindexStuck',
    ]);
    const group = { 'rowtide_lagging_group_budget_ratio{group="audit"}': 0.3 };
    await expectAlerts(steady(changed(scrape, group), 10), ['RowtideGroupLagging']);
  });
});
