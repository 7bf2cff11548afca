import { startSink, startSource } from '../../../scripts/servers/index.js';
import type { Fixture } from '../fixture.js';
import { commandLinesOf, fileKeysOf } from '../surface/commands.js';
import { outputsOf } from '../surface/outputs.js';
import { typesOf } from '../surface/types.js';

export async function recordSurface(checkout: string, fixture: Fixture) {
  const [source, sink] = await Promise.all([startSource(), startSink()]);
  const lists = {
    'types.txt': typesOf(checkout),
    'commands.txt': await commandLinesOf(checkout),
    'file-keys.txt': fileKeysOf(checkout),
    'outputs.txt': await outputsOf(checkout, source, sink),
  };
  for (const [name, lines] of Object.entries(lists)) fixture.write(name, `${lines.join('\n')}\n`);
  await Promise.all([source.destroy(), sink.destroy()]);
}
