// Disturbances by an operator's commands.
import type { Status } from '../../../src/index.js';
import { ask, send } from '../../helpers/search.js';
import { deleteCustomer, takeCustomer } from '../customers.js';
import type { Lasting, Play } from '../play.js';
import type { Stage } from '../stage.js';
import type { Disturbance } from './disturbance.js';

async function uuidOfOrders(stage: Stage) {
  const { text } = await send(stage.servers.sink, 'GET', `/${stage.index('orders')}/_settings/index.uuid`);
  return /"uuid":"(.*?)"/.exec(text)?.[1];
}

/** To a definition with or without a column, while orders are updated. */
async function reindexOrders(play: Play, hasCascades: boolean): Promise<Lasting> {
  const { stage } = play;
  const before = await uuidOfOrders(stage);
  stage.edit({ ordersLackMemo: !stage.edits.ordersLackMemo });
  let isDone = false;
  let isReplaced = false;
  play.meanwhile('reindex returns', async () => {
    try {
      await play.insist('reindex', { index: stage.index('orders'), dropOld: true });
    } catch (error) {
      // A later reindex, to another definition, may take its place.
      if (isReplaced) return;
      throw error;
    }
    if ((await uuidOfOrders(stage)) === before) throw new Error('reindex returned, and searches use the same index');
    isDone = true;
  });
  const stop = stage.repeat(100, async () => {
    if (isDone || (await uuidOfOrders(stage)) !== before) return;
    await stage.sql('UPDATE orders SET rev = rev + 1 WHERE id = 1');
    if (hasCascades) await deleteCustomer(stage, await takeCustomer(stage));
  });
  return {
    phase: 'busy',
    prove: () => stage.until('reindex ends under writes', async () => isDone),
    end() {
      isReplaced = true;
      return stop();
    },
  };
}

export const reindex: Disturbance = (_, play) => reindexOrders(play, true);
export const plainReindex: Disturbance = async (_, play) => {
  await play.settle();
  play.keep('reindex', await reindexOrders(play, false));
};

/** The reindex can finish first, so either command may be refused. No new index may be left being built. */
export const cancelledReindex: Disturbance = async (stage, play) => {
  const { service } = stage;
  const index = stage.index('products');
  const isBuilding = async () =>
    (await service.ask<Status>('status')).indexes.some(({ name, isReindex }) => name === index && isReindex);
  play.meanwhile('a cancelled reindex ends', async () => {
    let isOver = false;
    const over = Promise.allSettled([service.ask('reindex', { index, dropOld: true })]).then(() => (isOver = true));
    await stage.until('the reindex begins', async () => isOver || isBuilding());
    await Promise.allSettled([service.ask('reindex.cancel', { index }), over]);
    await stage.until('a cancelled reindex ends', async () => !(await isBuilding()));
  });
};

/** Another program deletes an order's document and adds a stray one. A blocked index refuses both. */
export const repair: Disturbance = async (stage, play) => {
  const [{ sink }, index] = [stage.servers, stage.index('orders')];
  const stray = stage.number();
  stage.tampered.add(`${index} 2`).add(`${index} ${stray}`);
  await send(sink, 'DELETE', `/${index}/_doc/2`);
  await send(sink, 'PUT', `/${index}/_doc/${stray}`, { rev: 0 });
  await ask(sink, 'POST', `/${index}/_refresh`).catch(() => undefined);
  play.meanwhile('verify --repair returns', () => play.insist('verify', { indexes: [index], repair: true }));
};

/** One index is changed, and another added or removed. */
export const reload: Disturbance = async (stage, play) => {
  stage.edit({ itemsLackMemo: !stage.edits.itemsLackMemo, hasCouriers: !stage.edits.hasCouriers });
  if (stage.build.hasReload) play.meanwhile('reload returns', () => stage.service.ask('reload'));
  else await stage.within('the pipeline stops', stage.service.restart());
};
