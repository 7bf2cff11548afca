// Disturbances of the sink, the process and its state.
import { isDeepStrictEqual } from 'node:util';
import { eventually } from '../../helpers/eventually.js';
import { ask } from '../../helpers/search.js';
import { deleteCustomer, takeCustomer } from '../customers.js';
import type { IndexName } from '../shop.js';
import type { Stage } from '../stage.js';
import type { Disturbance } from './disturbance.js';
import { writeEverywhere } from './rows.js';

const maxPauseMs = 5_000;

async function blockWrites(stage: Stage, indexes: IndexName[], isBlocked: boolean) {
  const path = `/${indexes.map((name) => stage.index(name)).join()}/_settings`;
  // It fails if a reindex drops an index at that moment.
  await eventually(() => ask(stage.servers.sink, 'PUT', path, { 'index.blocks.write': isBlocked }), {
    timeoutMs: 5_000,
  });
}

/** Leaves changes, rereads and a cascade in the queues of every index but the unrelated one. */
export const backlog: Disturbance = async (stage, play) => {
  const others: IndexName[] = ['items', 'stock', 'posts', 'products', 'totals'];
  await blockWrites(stage, ['orders', ...others], true);
  await writeEverywhere(stage);
  await deleteCustomer(stage, await takeCustomer(stage));
  return {
    phase: 'backlog',
    end: () => blockWrites(stage, play.lasts('blocked-index') ? others : ['orders', ...others], false),
  };
};

/** A cascade through the blocked orders still has to reach the items. */
export const blockedIndex: Disturbance = async (stage) => {
  await blockWrites(stage, ['orders'], true);
  const id = await takeCustomer(stage);
  const [item] = await stage.sql(`SELECT id FROM item WHERE order_id = ${id}`);
  await stage.sql('UPDATE orders SET rev = rev + 1 WHERE id = 1');
  await deleteCustomer(stage, id);
  return {
    phase: 'block',
    prove: () =>
      stage.until('a cascade passes the blocked orders', async () => !(await stage.document('items', item!.id, id))),
    end: () => blockWrites(stage, ['orders'], false),
  };
};

export const sinkCut: Disturbance = async (stage) => {
  await writeEverywhere(stage);
  stage.link.cut();
  await writeEverywhere(stage);
  return { phase: 'outage', end: () => void (stage.link.isCut = false) };
};

/** As a server's restart or an operator's KILL does, in the middle of whatever they are reading. */
export const killedQueries: Disturbance = async (stage) => {
  await writeEverywhere(stage);
  const sessions = await stage.sql(`SELECT id FROM information_schema.PROCESSLIST WHERE user = '${stage.name}'`);
  // One may have ended meanwhile.
  for (const { id } of sessions) await stage.sql(`KILL ${id}`).catch(() => undefined);
  await writeEverywhere(stage);
};

/** Whatever follows, a reindex too, has to leave a user's alias with its filter on the live index. */
export const userAlias: Disturbance = async (stage, play) => {
  const { sink } = stage.servers;
  const [alias, filter] = [`${stage.name}-mine`, { term: { id: 1 } }];
  const indexOf = (name: string) => ask<object>(sink, 'GET', `/_alias/${name}`);
  await play.settle();
  const [index] = Object.keys(await indexOf(stage.index('orders')));
  await ask(sink, 'POST', '/_aliases', { actions: [{ add: { index, alias, filter } }] });
  return {
    phase: 'busy',
    async prove() {
      await stage.until("the user's alias is on the live index", async () => {
        const [live = ''] = Object.keys(await indexOf(stage.index('orders')));
        return isDeepStrictEqual(await indexOf(alias), { [live]: { aliases: { [alias]: { filter } } } });
      });
    },
    end: () => undefined,
  };
};

export const pause: Disturbance = async (stage) => {
  await writeEverywhere(stage);
  stage.service.pause();
  // If it stands still inside a read, DDL that comes next waits for it.
  const timer = setTimeout(() => stage.service.resume(), maxPauseMs);
  return {
    phase: 'outage',
    end() {
      clearTimeout(timer);
      stage.service.resume();
    },
  };
};

export const kill: Disturbance = async (stage) => {
  await writeEverywhere(stage);
  await stage.service.kill();
};

function whileStopped(stage: Stage, action: () => Promise<unknown>) {
  return stage.within('the pipeline stops', stage.service.restart(action));
}

export const lostState: Disturbance = async (stage) => {
  await whileStopped(stage, () => stage.state.wipe().then(() => writeEverywhere(stage)));
};

/** A backup from the latest run cannot be told from the current state, so this one is taken between two runs. */
export async function backUp(stage: Stage) {
  await whileStopped(stage, async () => (stage.restore = await stage.state.backUp()));
}

export const restoredState: Disturbance = async (stage) => {
  await whileStopped(stage, async () => {
    await stage.restore!();
    await writeEverywhere(stage);
  });
};
