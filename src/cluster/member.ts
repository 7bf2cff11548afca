import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { withCurrentDefinitions, type Config, type RocketMqConfig } from '../config/config.js';
import { SearchClient } from '../elasticsearch/client.js';
import { findIndex } from '../elasticsearch/indexes.js';
import { StateIndex } from '../elasticsearch/state-index.js';
import { execute, startsEngine, type Call } from '../operations/commands.js';
import type { Engine } from '../operations/engine.js';
import type { Host, HostOptions } from '../operations/host.js';
import type { ProcessRole } from '../operations/roles.js';
import { lastErrorOf, type LastError } from '../operations/status/last-error.js';
import { blankStatus, type Status, type StatusOptions } from '../operations/status/status.js';
import { Condition } from '../support/condition.js';
import { UsageError } from '../support/errors.js';
import type { Wait } from '../support/outage.js';
import { TaskGroup, withEither } from '../support/task-group.js';
import { RocketMqLink } from './client/link.js';
import { Indexers } from './indexers.js';
import { stateIndexOf } from './names.js';
import { checkNamespace, findRouteFaults, refuseFaults } from './preflight.js';
import { headId, LeaseObserver, type Head } from './state/head.js';
import { Journal } from './state/journal.js';
import { askLeader } from './state/mailbox.js';
import { clearSharedError, readSharedError, writeSharedError } from './state/shared-error.js';
import { claimFolder, Term, withoutLeader, type TermParts } from './term.js';

const standbyPollMs = 500;
/** Probes and the dashboard would rather hear that the leader is silent than wait for the next. */
const statusTimeoutMs = 3_000;

/**
 * One of a pipeline's processes on RocketMQ. It indexes, stands by for the lease, or both; or it only passes a command
 * on.
 */
export class Member implements Host {
  readonly done: Promise<void>;
  isStarted = false;
  private readonly tasks = new TaskGroup();
  private readonly changed = new Condition();
  private readonly holder = { id: randomUUID(), name: `${hostname()}:${process.pid}` };
  private readonly parts: TermParts & { store: StateIndex };
  private readonly indexers: Indexers;
  private readonly role: ProcessRole;
  private readonly isService: boolean;
  private term: Term | undefined;
  /** Since the first of the calls of `status` that no leader has answered. */
  private leaderlessSinceMs: number | undefined;
  private hasJoined = false;
  private joinedAtMs: number | undefined;

  constructor(
    config: Config,
    private readonly rocketmq: RocketMqConfig,
    { role, purpose, log }: HostOptions,
  ) {
    this.role = role;
    this.isService = purpose === 'service';
    const { namespace } = rocketmq;
    const [client, link] = [new SearchClient(config.sink, log), new RocketMqLink(rocketmq, log)];
    this.parts = { config, namespace, client, link, store: new StateIndex(client, stateIndexOf(namespace)), log };
    this.indexers = new Indexers(this.parts);
    const ended = this.tasks.ended();
    this.done = ended
      .then(
        () => this.noteEnd(undefined),
        (error: unknown) => this.noteEnd(lastErrorOf(error)),
      )
      .then(() => ended)
      .finally(() => {
        link.close();
        return client.close();
      });
  }

  get engine(): Engine | undefined {
    return this.term?.engine;
  }

  get waits(): Wait[] {
    const { client, link } = this.parts;
    const own = [client.outage, link.outage].flatMap(({ current }) => current ?? []);
    return distinct([...(this.engine?.waits ?? []), ...own, ...this.indexers.waits]);
  }

  start(signal: AbortSignal | undefined): Promise<void> {
    this.join();
    return withEither(this.tasks.signal, signal, async (either) => {
      await this.changed.until(() => this.hasJoined, either);
      await this.withTerm((engine) => engine.start(either), either);
    });
  }

  stop(cause?: unknown): void {
    if (cause === undefined) this.tasks.stop();
    else this.tasks.fail(cause);
  }

  local(what: string, fix: string): never {
    throw new UsageError(`A pipeline on RocketMQ has no ${what}.`, fix);
  }

  call(call: Call, signal: AbortSignal): Promise<unknown> {
    // `run --until-synced` takes its share of the work while it waits.
    if (this.isService && call.name === 'wait') this.join();
    return withEither(this.tasks.signal, signal, async (either) => {
      if (call.name !== 'status') return this.forward(call, either);
      const status = this.isStarted ? await this.status(call, either) : ((await this.forward(call, either)) as Status);
      const isUnavailable =
        this.parts.client.outage.current !== undefined || (call.args as StatusOptions | undefined)?.asksSink === false;
      return { ...status, lastError: isUnavailable ? undefined : await readSharedError(this.parts.store) };
    });
  }

  /** Finds whoever can carry the call out, again and again if they go away under it. */
  private async forward(call: Call, signal: AbortSignal): Promise<unknown> {
    if (!this.isStarted) await this.checkSink(signal);
    for (;;) {
      const own = await this.withTerm((engine) => this.carryOut(engine, call, signal), signal);
      const reply = own ?? (await askLeader(this.parts.store, call, signal));
      if (reply) return reply.result;
      if (!startsEngine(call)) return withoutLeader(this.parts, call, signal);
      this.join();
      await this.changed.within(standbyPollMs, () => this.term !== undefined, signal);
    }
  }

  /** @returns undefined if this process does not lead, or has ceased to */
  private async withTerm<T>(
    task: (engine: Engine) => Promise<T>,
    signal: AbortSignal,
  ): Promise<{ result: T } | undefined> {
    const { term } = this;
    try {
      return term && { result: await task(term.engine) };
    } catch (error) {
      if (!term?.engine.tasks.signal.aborted) throw error;
      await this.changed.until(() => this.term !== term, signal);
      return undefined;
    }
  }

  private async carryOut(engine: Engine, call: Call, signal: AbortSignal): Promise<unknown> {
    const result = await execute(engine, call, signal);
    return call.name === 'status'
      ? { ...(result as Status), leader: this.holder.name, waitingFor: this.waits }
      : result;
  }

  private async status(call: Call, signal: AbortSignal): Promise<Status> {
    const timeout = AbortSignal.timeout(statusTimeoutMs);
    const sinceMs = Date.now();
    const ask = (either: AbortSignal): Promise<unknown> => this.forward(call, either);
    const status = (await withEither(signal, timeout, ask).catch((error: unknown) => {
      if (!timeout.aborted) throw error;
      return blankStatus(this.parts.config);
    })) as Status;
    this.leaderlessSinceMs = status.leader ? undefined : (this.leaderlessSinceMs ?? sinceMs);
    const leaderless = {
      subject: 'a leader',
      reason: 'No capture process answers.',
      sinceMs: this.leaderlessSinceMs ?? sinceMs,
    };
    const waitingFor = distinct([...status.waitingFor, ...this.waits, ...(status.leader ? [] : [leaderless])]);
    return { ...status, state: status.leader ? status.state : 'starting', waitingFor, role: this.role };
  }

  private join(): void {
    if (this.isStarted) return;
    this.isStarted = true;
    this.tasks.run(async (signal) => {
      const { config, link, store, log } = this.parts;
      await this.checkSink(signal);
      const faults = await link.firstContact(
        () => findRouteFaults(config, this.rocketmq.namespace, link, signal),
        signal,
      );
      await refuseFaults(faults, store, signal);
      this.joinedAtMs = Date.now();
      if (this.role !== 'capture') {
        this.tasks.run((own) => this.indexers.run(own));
        log.info('Indexing');
      }
      if (this.role === 'index') this.noteJoined();
      else for (;;) await this.lead(await this.standBy(signal), signal);
    });
  }

  private async checkSink(signal: AbortSignal): Promise<void> {
    const { config, client, store } = this.parts;
    await client.firstContact(() => findIndex((request) => client.send(request, signal), store.name), signal);
    await checkNamespace(config, store, signal);
  }

  private async standBy(signal: AbortSignal): Promise<Journal> {
    const { config, store, log } = this.parts;
    const observer = new LeaseObserver();
    for (let leader: string | undefined; ; await sleep(standbyPollMs, undefined, { signal })) {
      const [head] = await store.read<Head>([headId], signal);
      const { holder } = head?.value ?? {};
      // It can be ours already, by a write whose answer was lost.
      if (observer.isVacant(head) || holder?.id === this.holder.id) {
        const journal = await Journal.take(
          store,
          head,
          { pipeline: config.owner.pipeline, holder: this.holder },
          signal,
        );
        if (journal) return journal;
      } else if (holder && holder.id !== leader) {
        leader = holder.id;
        log.info({ leader: holder.name }, 'Standing by');
        this.noteJoined();
      }
    }
  }

  private async lead(journal: Journal, signal: AbortSignal): Promise<void> {
    try {
      this.parts.log.info({ epoch: journal.head.epoch }, 'Leading');
      const parts = { ...this.parts, config: await withCurrentDefinitions(this.parts.config) };
      const folder = await claimFolder(parts.config, journal);
      this.term = new Term(journal, parts, folder, (...args) => this.carryOut(...args), signal);
      this.noteJoined();
      await this.term.ended;
    } catch (error) {
      // Calls that wait for this term to end have to learn why, and must not look for another leader.
      this.tasks.fail(error);
    } finally {
      this.term = undefined;
      this.changed.notify();
      await journal.close();
    }
  }

  /** A process that never joined may have another pipeline's namespace, and writes nothing there. */
  private async noteEnd(error: LastError | undefined): Promise<void> {
    if (this.joinedAtMs === undefined) return;
    const { store } = this.parts;
    await (error
      ? writeSharedError(store, { ...error, process: this.holder.name })
      : clearSharedError(store, this.joinedAtMs));
  }

  private noteJoined(): void {
    this.hasJoined = true;
    this.changed.notify();
  }
}

function distinct(waits: Wait[]): Wait[] {
  return [...new Map(waits.map((wait) => [wait.subject, wait])).values()];
}
