// Reads the rows of the table `staged` from the binlog, up to their JSON, and prints how many in a CPU second.
// Plain JavaScript on the build, so that no loader is measured with it.
import ZongJi from '@vlasky/zongji';
import { EventDecoder } from '../../dist/mysql/binlog/event-decoder.js';
import { compileRowDecoder } from '../../dist/mysql/binlog/row-decoder.js';
import { ReplicationSession } from '../../dist/mysql/connection/replication-session.js';
import { readTables } from '../../dist/mysql/schema/read-tables.js';
import { openSession } from '../../dist/mysql/connection/session.js';
import { Bytes } from '../../dist/support/bytes.js';

const [which, address, file, offset, rows] = process.argv.slice(2);
const url = new URL(address);
const connection = { host: url.hostname, port: Number(url.port), user: url.username, password: url.password };
const serverId = 7002;
const [table] = await readTables(await openSession(connection), [{ database: url.pathname.slice(1), name: 'staged' }]);

const before = process.cpuUsage();
let decoded = 0;
function count(more) {
  if ((decoded += more) < Number(rows)) return;
  const { user, system } = process.cpuUsage(before);
  console.log((decoded * 1e6) / (user + system));
  process.exit();
}

if (which === 'zongji') {
  const zongji = new ZongJi(connection);
  zongji.on('binlog', (event) => count(event.rows?.map((row) => JSON.stringify(row)).length ?? 0));
  zongji.start({ serverId, filename: file, position: Number(offset) });
} else {
  const start = { file, offset: Number(offset) };
  const session = new ReplicationSession({ connection, serverId, start, timeoutMs: 15_000 });
  const selection = { json: [...table.columns.keys()], text: [] };
  const out = new Bytes();
  const render = ({ after }) => {
    out.clear();
    for (const place of selection.json) after.writeJson(place, out);
  };
  for (let events, rowDecoder; ;) {
    for (const bytes of await session.read(new AbortController().signal)) {
      const event = (events ??= new EventDecoder({ checksum: session.checksum })).decode(bytes);
      if (event.type === 'table-map') rowDecoder ??= compileRowDecoder(table, event.shape, selection);
      if (event.type === 'rows') count(rowDecoder.decode(event).map(render).length);
    }
  }
}
