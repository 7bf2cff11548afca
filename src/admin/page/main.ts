import type { Status } from '../../operations/status/status.js';
import { get, hasToken, setToken, TokenRefusedError } from './api.js';
import { DeadLettersPanel } from './dead-letters.js';
import { byId, render } from './dom.js';
import { time } from './format.js';
import { HistoryPanel } from './history.js';
import { IndexesPanel } from './index-list.js';
import { headline, notice, notices, overview } from './overview.js';
import { SearchPanel } from './search.js';
import { Trend } from './trend.js';

const pollIntervalMs = 1_000;

const dashboard = byId('dashboard');
const trend = new Trend();
const panels = {
  indexes: new IndexesPanel(trend),
  search: new SearchPanel(),
  history: new HistoryPanel(),
  deadLetters: new DeadLettersPanel(),
};
let shown: { status: Status; atMs: number } | undefined;

async function refresh(): Promise<void> {
  const status = await get<Status>('status');
  shown = { status, atMs: Date.now() };
  trend.add(status);
  document.title = `${status.pipeline} · Rowtide`;
  dashboard.hidden = false;
  dashboard.classList.remove('stale');
  render(byId('headline'), headline(status, false));
  render(byId('notices'), notices(status));
  render(byId('overview'), overview(status, trend));
  panels.indexes.update(status);
  panels.search.update(status);
  panels.history.update();
  await panels.deadLetters.update(status);
}

/** Old figures must not pass for current ones. */
function showSilence({ message }: Error): void {
  dashboard.classList.add('stale');
  if (shown) render(byId('headline'), headline(shown.status, true));
  const age = shown ? `What is shown is from ${time(shown.atMs)}. ` : '';
  render(byId('notices'), notice('bad', message, `${age}This page keeps asking.`));
}

async function signIn({ message }: TokenRefusedError): Promise<void> {
  const [form, field] = [byId('sign-in'), byId<HTMLInputElement>('token')];
  for (const id of ['headline', 'notices']) render(byId(id));
  render(byId('sign-in-problem'), hasToken() && message);
  dashboard.hidden = true;
  form.hidden = false;
  field.focus();
  await new Promise<void>((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      resolve();
    };
  });
  setToken(field.value.trim());
  field.value = '';
  form.hidden = true;
}

for (;;) {
  try {
    // A tab that nobody looks at costs the pipeline nothing.
    if (!document.hidden || !shown) await refresh();
  } catch (error) {
    if (error instanceof TokenRefusedError) {
      await signIn(error);
      continue;
    }
    showSilence(error as Error);
  }
  await new Promise((resolve) => setTimeout(resolve, pollIntervalMs));
}
