import { describe, expect, test } from 'vitest';
import { Workshop, type Suite } from './workshop.js';

const cascade = 'ON DELETE CASCADE ON UPDATE CASCADE';

export const cascades: Suite = (source) =>
  describe('cascades', () => {
    test('into embedded rows cost no resync where documents hold the foreign key', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE author (id INT PRIMARY KEY); CREATE TABLE tag (id INT PRIMARY KEY);
         CREATE TABLE blog (id INT PRIMARY KEY, name TEXT);
         CREATE TABLE post (id INT PRIMARY KEY, blog INT,
           FOREIGN KEY (blog) REFERENCES blog (id) ON DELETE SET NULL ON UPDATE CASCADE);
         CREATE TABLE reply (id INT PRIMARY KEY, post INT, author INT,
           FOREIGN KEY (post) REFERENCES post (id) ${cascade}, FOREIGN KEY (author) REFERENCES author (id) ${cascade});
         CREATE TABLE tagging (post INT, tag INT, PRIMARY KEY (post, tag),
           FOREIGN KEY (post) REFERENCES post (id) ${cascade}, FOREIGN KEY (tag) REFERENCES tag (id) ${cascade});
         INSERT INTO author VALUES (1), (2), (3); INSERT INTO tag VALUES (1), (2), (3);
         INSERT INTO blog VALUES (1, 'x'), (2, 'y');
         INSERT INTO post VALUES (1, 1), (2, 2), (3, 2), (4, NULL);
         INSERT INTO reply VALUES (1, 1, 1), (2, 1, 2), (3, 2, 2), (4, 3, 3), (5, 4, 1);
         INSERT INTO tagging VALUES (1, 1), (2, 1), (2, 2), (3, 3)`,
      );
      const embed = {
        title: { one: 'blog', value: 'name' },
        replies: { many: 'reply', columns: ['author'] },
        tags: { many: 'tag', through: 'tagging', value: 'id' },
      };
      await shop.run({ posts: { table: 'post', embed } });

      expect(await shop.change('DELETE FROM post WHERE id = 4')).toEqual({ posts: ['4'] });
      expect(await shop.change('DELETE FROM author WHERE id = 1')).toEqual({ posts: ['1'] });
      expect(await shop.change('UPDATE author SET id = 9 WHERE id = 2')).toEqual({ posts: ['1', '2'] });
      expect(await shop.change('DELETE FROM tag WHERE id = 1')).toEqual({ posts: ['1', '2'] });
      expect(await shop.change('UPDATE tag SET id = 8 WHERE id = 2')).toEqual({ posts: ['2'] });
      expect(await shop.change('DELETE FROM blog WHERE id = 1')).toEqual({ posts: ['1'] });
      expect(await shop.change('UPDATE post SET id = 7 WHERE id = 2')).toEqual({ posts: ['2', '7'] });
      // The documents never hold the value with which the rows go.
      await shop.behind('UPDATE author SET id = 30 WHERE id = 3; DELETE FROM author WHERE id = 30');

      expect(await shop.documents('posts')).toEqual({
        1: { id: 1, blog: null, title: null, replies: [{ author: 9 }], tags: [] },
        3: { id: 3, blog: 2, title: 'y', replies: [], tags: [3] },
        7: { id: 7, blog: 2, title: 'y', replies: [{ author: 9 }], tags: [8] },
      });
      expect(shop.resyncs).toEqual([]);
    });

    test('that move a row across a filter, or reach rows that no document names, are followed too', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE team (id INT PRIMARY KEY); CREATE TABLE board (id INT PRIMARY KEY);
         CREATE TABLE task (id INT PRIMARY KEY, board INT, team INT,
           FOREIGN KEY (team) REFERENCES team (id) ON DELETE SET NULL ON UPDATE CASCADE);
         INSERT INTO team VALUES (1), (2); INSERT INTO board VALUES (1); INSERT INTO task VALUES (1, 1, 1), (2, 1, 2)`,
      );
      await shop.run({ low: { table: 'task', where: 'team < 10' } });
      await shop.change('UPDATE team SET id = 11 WHERE id = 1');
      expect(await shop.documents('low')).toEqual({ 2: { id: 2, board: 1, team: 2 } });

      const tasks = { many: 'task', match: { board: 'id' }, columns: ['id', 'team'] };
      await shop.run({
        open: { table: 'task', where: 'team IS NULL' },
        boards: { table: 'board', embed: { open: { ...tasks, where: 'team IS NULL' } } },
        blind: { table: 'board', embed: { taken: { ...tasks, columns: ['id'], where: 'team > 0' } } },
      });
      await shop.change('DELETE FROM team WHERE id = 2');
      expect(await shop.documents('open')).toEqual({ 2: { id: 2, board: 1, team: null } });
      expect(await shop.documents('boards')).toEqual({ 1: { id: 1, open: [{ id: 2, team: null }] } });
      expect(await shop.documents('blind')).toEqual({ 1: { id: 1, taken: [{ id: 1 }] } });
    });
  });
