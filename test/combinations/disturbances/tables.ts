// Disturbances that change tables.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Status } from '../../../src/index.js';
import type { Lasting } from '../play.js';
import { productCount, type IndexName } from '../shop.js';
import type { Stage } from '../stage.js';
import type { Disturbance } from './disturbance.js';
import { writeEverywhere } from './rows.js';

async function hasColumn(stage: Stage, table: string, column: string) {
  return (await stage.sql(`SHOW COLUMNS FROM ${table} LIKE '${column}'`)).length > 0;
}

/** The index has to be held, and `wait` has to say so, until `mend` is run. */
export function heldUntil(stage: Stage, index: IndexName, mend: string): Lasting {
  const isHeld = async () =>
    (await stage.service.ask<Status>('status')).indexes.some(
      ({ name, state }) => name === stage.index(index) && String(state) === 'held',
    );
  return {
    phase: 'hold',
    async prove() {
      await stage.until(`${index} is held`, isHeld);
      const outcome = await stage.within('wait rejects', stage.service.ask('wait').then(JSON.stringify, String));
      if (!outcome.includes(stage.index(index))) throw new Error(`wait did not name the held ${index}: ${outcome}`);
    },
    end: () => stage.sql(mend),
  };
}

/** Adds a column in the middle, or drops it again. */
export const column: Disturbance = async (stage) => {
  const change = (await hasColumn(stage, 'orders', 'x')) ? 'DROP x' : 'ADD x INT DEFAULT 7 AFTER id';
  await stage.sql(`ALTER TABLE orders ${change}; ALTER TABLE stock ${change}`);
};

/** A column gets fractions, or loses them. Its field has to follow, by a reindex that nobody asks for. */
export const retypedColumn: Disturbance = async (stage) => {
  const [column] = await stage.sql("SHOW COLUMNS FROM item LIKE 'weight'");
  const [type, weight] = String(column!.Type) === 'double' ? ['INT', 1] : ['DOUBLE', 1.5];
  await stage.sql(
    `ALTER TABLE item MODIFY weight ${type} DEFAULT 1; UPDATE item SET weight = ${weight}, rev = rev + 1`,
  );
};

/** An excluded column is renamed, and a secret is added. The watcher would see either in a document. */
export const hiddenColumns: Disturbance = async (stage, play) => {
  // It is held if the state, which knows of the renaming, is lost too.
  play.heldIndexes.add('posts');
  await stage.sql("ALTER TABLE post CHANGE cost outlay INT DEFAULT 5, ADD api_token VARCHAR(9) DEFAULT 'secret'");
  await writeEverywhere(stage);
  return { phase: 'hold', end: () => stage.sql('ALTER TABLE post CHANGE outlay cost INT DEFAULT 5, DROP api_token') };
};

/** Moves columns and changes no value, in a table that cascades and in one that is embedded. */
export const harmlessAlter: Disturbance = async (stage) => {
  const place = stage.number() % 2 ? 'FIRST' : 'AFTER id';
  await stage.sql(`
    ALTER TABLE item MODIFY rev BIGINT NOT NULL DEFAULT 0 ${place};
    ALTER TABLE reply MODIFY rev INT NOT NULL DEFAULT 0 COMMENT 'moved' ${place};
    ALTER TABLE customer ${(await hasColumn(stage, 'customer', 'z')) ? 'DROP z' : 'ADD z INT FIRST'}`);
  await writeEverywhere(stage);
};

/** An ALTER overtakes the reread that a `wait` is waiting for. The window is short, so it tries several delays. */
export const alteredDuringWait: Disturbance = async (stage, play) => {
  await play.settle();
  for (const [at, delayMs] of [2, 5, 10, 15, 20, 30].entries()) {
    await stage.sql('UPDATE stock SET rev = rev + 1 WHERE id = 1');
    const altered = sleep(delayMs).then(() => stage.sql(`ALTER TABLE stock ${at % 2 ? 'DROP y' : 'ADD y INT'}`));
    await stage.within('wait returns', stage.service.ask('wait'));
    const [seen, revision] = [(await stage.document('stock', 1))?.rev, await stage.revisionOf('stock', 'id = 1')];
    if (seen !== revision) throw new Error(`wait returned with stock 1 at revision ${seen}, not ${revision}`);
    await altered;
    await stage.within('wait returns', stage.service.ask('wait'));
  }
};

/** The file names this column. */
export const renamedJoinKey: Disturbance = async (stage, play) => {
  play.heldIndexes.add('posts');
  await stage.sql(`
    UPDATE author SET rev = rev + 1;
    ALTER TABLE author CHANGE id author_no INT NOT NULL;
    UPDATE post SET rev = rev + 1 WHERE id = 1`);
  return heldUntil(stage, 'posts', 'ALTER TABLE author CHANGE author_no id INT NOT NULL');
};

/** The file leaves this join to the foreign key, so it still fits, while the brand's products are yet to be read. */
export const renamedParentKey: Disturbance = async (stage, play) => {
  // The prepared transaction has a lock that the ALTER needs.
  await play.end('xa');
  const names = (await hasColumn(stage, 'brand', 'id')) ? 'id brand_no' : 'brand_no id';
  for (const statement of [
    'UPDATE brand SET rev = rev + 1',
    `ALTER TABLE brand CHANGE ${names} INT NOT NULL`,
    'UPDATE product SET rev = rev + 1 WHERE id = 700',
  ]) {
    await stage.sql(statement);
    // The pipeline has to meet each by itself. Behind a backlog, it reads the first products and then waits.
    await sleep(700);
  }
};

/** As a dump of phpMyAdmin does, which adds the keys at its end. */
export const recreatedWithoutKey: Disturbance = async (stage, play) => {
  play.heldIndexes.add('stock');
  await stage.sql(`
    CREATE TABLE dump AS SELECT * FROM stock;
    UPDATE dump SET rev = rev + 1;
    DROP TABLE stock;
    CREATE TABLE stock AS SELECT * FROM dump;
    DROP TABLE dump`);
  return heldUntil(stage, 'stock', 'ALTER TABLE stock ADD PRIMARY KEY (id)');
};

export const swap: Disturbance = async (stage) => {
  await stage.sql(`
    CREATE TABLE author_new LIKE author;
    INSERT INTO author_new SELECT * FROM author;
    UPDATE author_new SET rev = rev + 1;
    RENAME TABLE author TO author_old, author_new TO author;
    DROP TABLE author_old`);
};

/**
 * MariaDB's TRUNCATE reports a lock wait time-out if one of its own background threads has the table open for 0.7 s.
 * That cannot hide a lock of Rowtide's, for which it would wait a day.
 */
async function refillLabels(stage: Stage, triesLeft = 3): Promise<unknown> {
  return stage.sql(`TRUNCATE label; INSERT INTO label VALUES (1, ${stage.number()})`).catch((error) => {
    if (error.code !== 'ER_LOCK_WAIT_TIMEOUT' || triesLeft === 1) throw error;
    return refillLabels(stage, triesLeft - 1);
  });
}

/** An embedded table is emptied and filled faster than the products can be read. An earlier update has to arrive. */
export const truncate: Disturbance = async (stage) => {
  const revision = stage.number();
  await stage.sql(`UPDATE product SET rev = ${revision} WHERE id = ${productCount}`);
  await refillLabels(stage);
  return {
    phase: 'busy',
    prove: () =>
      stage.until(
        'an update arrives under repeated TRUNCATE',
        async () => (await stage.document('products', productCount))?.rev === revision,
      ),
    end: stage.repeat(100, () => refillLabels(stage)),
  };
};
