// What a pipeline is shown by accident. No document may be lost by it, and the pipeline has to go on once it is over.
import type { Status } from '../../../src/index.js';
import { RowtideProcess } from '../../helpers/rowtide-process.js';
import { indexNames, productCount, schema } from '../shop.js';
import type { Disturbance } from './disturbance.js';
import { writeEverywhere } from './rows.js';
import { heldUntil } from './tables.js';

export const lostGrant: Disturbance = async (stage, play) => {
  play.heldIndexes.add('posts');
  await stage.sql(`REVOKE SELECT ON reply FROM ${stage.account}`);
  stage.sourceLink.reconnect();
  await writeEverywhere(stage);
  return heldUntil(stage, 'posts', `GRANT SELECT ON reply TO ${stage.account}`);
};

/** The source's address leads to a server with the same tables and few rows. The watcher would see those arrive. */
export const otherServer: Disturbance = async (stage, play) => {
  const other = await stage.servers.other();
  const session = await other.connect();
  await session.query(`DROP DATABASE IF EXISTS ${stage.name}; CREATE DATABASE ${stage.name}; USE ${stage.name};
    ${schema}; DELETE FROM product WHERE id > 10; ${stage.grants}`);
  for (const index of indexNames) play.heldIndexes.add(index);
  await writeEverywhere(stage);
  stage.sourceLink.pointAt(other);
  await writeEverywhere(stage);
  return {
    phase: 'accident',
    async prove() {
      await stage.until('the products need a decision', async () => {
        const { indexes } = await stage.service.ask<Status>('status');
        const { decision } = indexes.find(({ name }) => name === stage.index('products'))!;
        return decision?.cause === 'server' && decision.deleted === productCount - 10;
      });
      await session.query('UPDATE note SET rev = -1; DELETE FROM product');
    },
    async end() {
      await session.end();
      stage.sourceLink.pointAt(stage.servers.source);
    },
  };
};

/** Another pipeline, with `adopt` left in its file, would empty the products. */
export const secondPipeline: Disturbance = async (stage, play) => {
  const { source, sink } = stage.servers;
  const file = stage.writeFile(`second${stage.number()}.yml`, {
    source: { url: source.url(stage.name) },
    sink: { url: sink.url },
    indexes: { [stage.index('products')]: { table: 'product', where: 'id = 1', adopt: true } },
  });
  const second = new RowtideProcess(stage.scratch, ['run', file, '--until-synced']);
  await writeEverywhere(stage);
  play.meanwhile('the second pipeline is stopped', async () => {
    const { code, stderr } = await second.exited;
    if (code !== 1 || !stderr.includes('belongs to another pipeline')) throw new Error(`it exited ${code}: ${stderr}`);
  });
};
