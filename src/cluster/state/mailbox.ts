// Processes reach the leader through the state index, so that none needs an address of another.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { commandNames, type Call, type CommandName } from '../../operations/commands.js';
import { remoteErrorOf, RowtideError, UsageError, type RemoteError } from '../../support/errors.js';
import { amend, type StateStore } from '../../support/state-store.js';
import { TaskGroup } from '../../support/task-group.js';
import { headId, LeaseObserver, type Head } from './head.js';

const inboxId = 'inbox/0';
const idlePollMs = 200;
const busyPollMs = 30;
/** One request is often followed by another. */
const busyForMs = 3_000;
const headIntervalMs = 500;
/** A standby gets this long to take a free lease before a caller takes the pipeline for stopped. */
const standbyGraceMs = 1_500;
const uncollectedMs = 60_000;
const withdrawalMs = 1_000;

/** The inbox is a stored format, in which these commands have other names. */
const storedNames: Partial<Record<CommandName, string>> = {
  'dead-letters.list': 'readLetters',
  'dead-letters.retry': 'retryLetters',
  'dead-letters.drop': 'dropLetters',
};

interface Inbox {
  /** Each is for the leader of one epoch: a later one must not take up what a vanished caller once wanted. */
  requests: { name: string; args: unknown; id: string; epoch: number }[];
}

interface LeaderAnswer {
  result?: unknown;
  error?: RemoteError;
}

/** Has the leader, or the one after it, carry out a call. @returns undefined if nobody leads */
export async function askLeader(
  store: StateStore,
  call: Call,
  signal: AbortSignal,
): Promise<{ result: unknown } | undefined> {
  const id = `answer/${randomUUID()}`;
  const name = storedNames[call.name] ?? call.name;
  const observer = new LeaseObserver(standbyGraceMs);
  let postedFor: string | undefined;
  try {
    for (;;) {
      const [head] = await store.read<Head>([headId], signal);
      if (!head || observer.isVacant(head)) return undefined;
      const { epoch, holder } = head.value;
      if (holder && postedFor !== `${holder.id}/${epoch}`) {
        postedFor = `${holder.id}/${epoch}`;
        await amend<Inbox>(
          store,
          inboxId,
          (inbox) => ({ requests: [...without(inbox, id), { name, args: call.args, id, epoch }] }),
          signal,
        );
      }
      for (let waitedMs = 0; waitedMs < headIntervalMs; waitedMs += busyPollMs) {
        await sleep(busyPollMs, undefined, { signal });
        const [answer] = await store.read<LeaderAnswer>([id], signal);
        const { result, error } = answer?.value ?? {};
        if (error) throw new (error.isUsage ? UsageError : RowtideError)(error.problem, error.fix);
        if (answer) return { result };
      }
    }
  } finally {
    // The leader clears up what this fails to.
    if (postedFor !== undefined) await withdraw(store, id, AbortSignal.timeout(withdrawalMs)).catch(() => undefined);
  }
}

/** Answers the requests for this epoch until the signal aborts. One that is withdrawn is aborted. */
export async function answerRequests(
  store: StateStore,
  epoch: number,
  carryOut: (call: Call, signal: AbortSignal) => Promise<unknown>,
  signal: AbortSignal,
): Promise<void> {
  const tasks = new TaskGroup(signal);
  const taken = new Map<string, TaskGroup>();
  const answer = async ({ id, name, args }: Inbox['requests'][number], own: AbortSignal): Promise<void> => {
    const call = { name: commandNames.find((each) => storedNames[each] === name) ?? (name as CommandName), args };
    const value = await carryOut(call, own).then(
      (result): LeaderAnswer => ({ result }),
      (error: unknown): LeaderAnswer => ({ error: remoteErrorOf(error, 'the leader') }),
    );
    own.throwIfAborted();
    await store.write([{ id, value, over: undefined }], own);
    await sleep(uncollectedMs, undefined, { signal: own });
    await withdraw(store, id, own);
  };

  tasks.run(async (own) => {
    const current = (inbox: Inbox | undefined): Inbox | undefined =>
      inbox && { requests: inbox.requests.filter((each) => each.epoch >= epoch) };
    for await (const ids of store.list('answer', own)) await store.remove(ids, own);
    await amend<Inbox>(store, inboxId, current, own);
    for (let busyUntilMs = 0; ;) {
      const [inbox] = await store.read<Inbox>([inboxId], own);
      const requests = inbox?.value.requests.filter((request) => request.epoch === epoch) ?? [];
      for (const [id, work] of taken) {
        if (requests.some((request) => request.id === id)) continue;
        work.stop();
        taken.delete(id);
      }
      for (const request of requests.filter(({ id }) => !taken.has(id))) {
        const work = new TaskGroup(own);
        taken.set(request.id, work);
        work.run((ofWork) => answer(request, ofWork));
        tasks.run(() => work.ended());
        busyUntilMs = Date.now() + busyForMs;
      }
      await sleep(Date.now() < busyUntilMs ? busyPollMs : idlePollMs, undefined, { signal: own });
    }
  });
  await tasks.ended();
}

function without(inbox: Inbox | undefined, id: string): Inbox['requests'] {
  return inbox?.requests.filter((request) => request.id !== id) ?? [];
}

async function withdraw(store: StateStore, id: string, signal: AbortSignal): Promise<void> {
  await amend<Inbox>(store, inboxId, (inbox) => inbox && { requests: without(inbox, id) }, signal);
  await store.remove([id], signal);
}
