import { setTimeout as sleep } from 'node:timers/promises';
import { parse } from 'lossless-json';
import type { RowDataPacket } from 'mysql2/promise';
import { expect } from 'vitest';
import { eventually } from '../../helpers/eventually.js';
import { ask, readIndex, send } from '../../helpers/search.js';
import type { SinkFault } from '../../helpers/sink-proxy.js';
import type { Role, Stage } from './stage.js';

type StepAction = (stage: Stage, argument: string) => unknown;

/** `INDEX ID JSON`, where the JSON is `null` for no document. */
async function expectDocument(stage: Stage, role: Role, argument: string) {
  const [, index = '', id, json = ''] = /^(\S+) (\S+) (.*)$/.exec(argument) ?? [];
  const documents = await readIndex(stage.sink, stage.indexOf(role, index));
  expect(documents?.find((document) => document.id === id)?.fields ?? null, `${role} ${index} ${id}`).toEqual(
    parse(json),
  );
}

async function binlogFiles(stage: Stage) {
  const [rows] = await (await stage.session()).query<RowDataPacket[]>('SHOW BINARY LOGS');
  return rows.map((row) => row.Log_name as string);
}

/** What a line `-- @name argument` of a scenario does. Faults hit the live pipeline, and fail if they do not fire. */
export const steps: Record<string, StepAction> = {
  /** Loads both pipelines, and leaves one of them behind. */
  async load({ followers: { live, behind } }) {
    await Promise.all([live.sync(), behind.sync()]);
    await behind.stop();
  },
  start: ({ followers }) => followers.live.start(),
  sync: ({ followers }) => followers.live.sync(),
  stop: ({ followers }) => followers.live.stop(),
  kill: ({ followers }) => followers.live.kill(),
  wipe: ({ followers }) => followers.live.wipe(),
  'back-up': ({ followers }) => followers.live.backUp(),
  restore: ({ followers }) => followers.live.restore(),
  sleep: (_, seconds) => sleep(Number(seconds) * 1000),
  /** Sends the SQL that follows on the connection of this name. */
  session: (stage, name) => (stage.sessionName = name),
  /** `TABLE COUNT EXPRESSIONS`: inserts that many rows in one statement. `n` counts them from 1. */
  async rows(stage, argument) {
    const [, table, count, expressions] = /^(\S+) (\d+) (.*)$/.exec(argument) ?? [];
    const digits = (name: string) => `(SELECT ${[...Array(10).keys()].join(' AS d UNION SELECT ')}) AS ${name}`;
    const numbers = `SELECT 1 + a.d + 10 * b.d + 100 * c.d + 1000 * e.d AS n FROM ${[...'abce'].map(digits).join()}`;
    await (
      await stage.session()
    ).query(`INSERT INTO ${table} SELECT ${expressions} FROM (${numbers}) AS s WHERE n <= ${count}`);
  },
  /** A query that has to give 1. `<status>` is the table of the server's status variables. */
  async true(stage, sql) {
    const status = `${stage.source.flavour === 'mysql' ? 'performance' : 'information'}_schema.global_status`;
    const [rows] = await (await stage.session()).query({ sql: sql.replace('<status>', status), rowsAsArray: true });
    expect(rows).toEqual([[1]]);
  },
  async refused(stage, sql) {
    await expect((await stage.session()).query(sql)).rejects.toThrow();
  },
  /** Sends SQL on a connection of its own, and goes on without its answer. */
  async meanwhile(stage, sql) {
    const answer = (await stage.session('meanwhile')).query(sql);
    stage.checks.push(async () => void (await answer));
  },
  async 'restart-source'(stage) {
    stage.closeSessions();
    await stage.source.stop();
    await stage.source.start();
  },
  async 'crash-source'(stage) {
    stage.closeSessions();
    await stage.source.kill();
    await stage.source.start();
  },
  async purge(stage) {
    const newest = (await binlogFiles(stage)).at(-1);
    await eventually(async () => {
      await (await stage.session()).query('PURGE BINARY LOGS TO ?', [newest]);
      expect(await binlogFiles(stage)).toEqual([newest]);
    });
  },
  async 'reset-binlog'(stage) {
    const sql = ['mysql-8.4', 'mysql-9.7'].includes(stage.source.name) ? 'RESET BINARY LOGS AND GTIDS' : 'RESET MASTER';
    await eventually(async () => (await stage.session()).query(sql));
  },
  cut: ({ sourceProxy }, counts) => sourceProxy.cutAfter(counts.split(' ').map(Number)),
  damage: ({ sourceProxy }, text) => sourceProxy.damage(text),
  freeze: ({ sourceProxy }) => expect(sourceProxy.freeze()).toBeGreaterThan(0),
  'sink-faults': ({ sinkProxy }, faults) => sinkProxy.faults.push(...(faults.split(' ') as SinkFault[])),
  release: async ({ sinkProxy }) => expect(await sinkProxy.release()).toBeGreaterThan(0),
  busy: ({ sinkProxy }, id) => (sinkProxy.busyId = id || undefined),
  /** `METHOD PATH JSON`, where `<name>` in the path is the live pipeline's index. */
  async sink(stage, argument) {
    const [, method = '', path = '', json] = /^(\S+) (\S+) ?(.*)$/.exec(argument) ?? [];
    const resolved = path.replace(/<(\w+)>/, (_, name) => stage.indexOf('live', name));
    await ask(stage.sink, method, resolved, json ? JSON.parse(json) : undefined);
  },

  /** Waits until the live pipeline has logged this. */
  logs: ({ followers }, pattern) =>
    eventually(() => expect(followers.live.logged(new RegExp(pattern)), pattern).not.toEqual([]), { intervalMs: 20 }),
  /** Waits until its status says that it is waiting for this. */
  waits: ({ followers }, pattern) =>
    eventually(async () =>
      expect(JSON.stringify((await followers.live.ask('status', undefined)).waitingFor)).toMatch(pattern),
    ),
  /** The live index has this document now. */
  has: (stage, argument) => expectDocument(stage, 'live', argument),
  /** It comes to have it, with no help from a wait. */
  gets: (stage, argument) => eventually(() => expectDocument(stage, 'live', argument), { intervalMs: 50 }),
  /** Returns once the live index has some documents that match a query, but fewer than this number. */
  async partway(stage, argument) {
    const [index = '', query, total] = argument.split(' ');
    const path = `/${stage.indexOf('live', index)}`;
    const count = await eventually(
      async () => {
        await send(stage.sink, 'POST', `${path}/_refresh`);
        const { count } = await ask<{ count: number }>(stage.sink, 'GET', `${path}/_count?q=${query}`);
        expect(count).toBeGreaterThan(0);
        return count;
      },
      { intervalMs: 10 },
    );
    expect(count).toBeLessThan(Number(total));
  },
  /** Every pipeline ends with this document. */
  ends: (stage, argument) => stage.checks.push((role) => expectDocument(stage, role, argument)),
  /** `INDEX FIELD TYPE`: every pipeline ends with this mapping. */
  maps: (stage, argument) =>
    stage.checks.push(async (role) => {
      const [index = '', field = '', type] = argument.split(' ');
      type Answer = Record<string, { mappings: { properties: Record<string, { type: string }> } }>;
      const [found] = Object.values(await ask<Answer>(stage.sink, 'GET', `/${stage.indexOf(role, index)}/_mapping`));
      expect(found?.mappings.properties[field]?.type, `${role} ${field}`).toBe(type);
    }),
  /** `INDEX ID…`: the pipelines that follow never write these documents again. */
  async keeps(stage, argument) {
    const [index = '', ...ids] = argument.split(' ');
    const versionsOf = async (role: Role) => {
      const path = `/${stage.indexOf(role, index)}/_mget`;
      const { docs } = await ask<{ docs: { _version: number }[] }>(stage.sink, 'POST', path, { ids });
      return docs.map(({ _version }) => _version.toString());
    };
    const before = { live: await versionsOf('live'), behind: await versionsOf('behind') };
    stage.checks.push(async (role) => {
      if (role !== 'fresh') expect(await versionsOf(role), `${role} versions`).toEqual(before[role]);
    });
  },
  /** The live pipeline heals by a resync. With names, both do so for just those indexes. Without this step, neither may. */
  resync: ({ expected }, names) => (expected.resync = names.split(' ').filter(Boolean)),
  /** `INDEX ID`: the pipelines that followed end with this dead letter. Without this step, they have none. */
  'dead-letter': ({ expected }, name) => expected.deadLetters.add(name),
  /** The table of this index is gone, and there is nothing to load afresh. */
  'left-alone': ({ expected }, index) => expected.leftAlone.add(index),
};
