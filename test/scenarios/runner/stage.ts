import { randomBytes } from 'node:crypto';
import type { Connection } from 'mysql2/promise';
import type { TestContext } from 'vitest';
import { routeOf } from '../../../src/cluster/names.js';
import type { SinkHandle, Source } from '../../servers/index.js';
import { Follower } from '../../helpers/follower.js';
import { stateIndex } from '../../helpers/pipeline-state.js';
import { ask, send } from '../../helpers/search.js';
import { SinkProxy } from '../../helpers/sink-proxy.js';
import { SourceProxy } from '../../helpers/source-proxy.js';
import type { Scenario } from './scenario.js';

/** `live` follows as the scenario goes. `behind` is stopped from the start to the end, and `fresh` starts at the end. */
export type Role = 'live' | 'behind' | 'fresh';

export interface Servers {
  source: Source;
  sink: SinkHandle;
  /** The database is named beforehand, because the topics of `routesOf` have to exist. */
  rocketmq?: { endpoint: string; database: string };
}

/** `fresh` stays on the embedded broker, so that the two brokers are compared as well. */
export function routesOf(scenario: Scenario, database: string) {
  return ['live', 'behind'].flatMap((role) =>
    Object.keys(scenario.indexes).map((name) => routeOf(`${database}-${role}`, `${database}-${role}-${name}`)),
  );
}

/** Everything that one scenario works on. */
export class Stage {
  readonly followers = {} as Record<Role, Follower>;
  /** What the steps have said that the end will show. */
  readonly expected = {
    resync: undefined as string[] | undefined,
    deadLetters: new Set<string>(),
    leftAlone: new Set<string>(),
  };
  readonly checks: ((role: Role) => Promise<void> | void)[] = [];
  sourceProxy!: SourceProxy;
  sinkProxy!: SinkProxy;
  sessionName = 'main';
  readonly #sessions = new Map<string, Connection>();

  private constructor(
    readonly scenario: Scenario,
    readonly source: Source,
    readonly sink: SinkHandle,
    readonly database = `s${randomBytes(4).toString('hex')}`,
  ) {}

  static async set(scenario: Scenario, { source, sink, rocketmq }: Servers, { onTestFinished }: TestContext) {
    const stage = new Stage(scenario, source, sink, rocketmq?.database);
    await source.runScript(`CREATE DATABASE ${stage.database} CHARACTER SET utf8mb4`);
    stage.sourceProxy = await SourceProxy.start(source);
    stage.sinkProxy = await SinkProxy.start(sink.url);
    onTestFinished(() => stage.#strike());

    const uses = (step: string) => scenario.steps.some((each) => 'name' in each && each.name === step);
    // Without GTIDs, MySQL waits for the delay before every read. A late commit, as in XA, needs the real one.
    const hasXa = scenario.steps.some((step) => 'sql' in step && /\bXA COMMIT\b/.test(step.sql));
    const delay = !hasXa && { commitDelayMs: 20 };
    for (const role of ['live', 'behind', 'fresh'] as const) {
      const url = source.url(stage.database);
      const indexes = Object.entries(scenario.indexes).map(([name, index]) => [stage.indexOf(role, name), index]);
      const namespace = `${stage.database}-${role}`;
      const cluster =
        rocketmq && role !== 'fresh' ? { rocketmq: { endpoints: rocketmq.endpoint, namespace } } : undefined;
      const contents = {
        source: { url: role === 'live' ? stage.sourceProxy.through(url) : url, ...delay, ...scenario.source },
        sink: { url: role === 'live' && (uses('sink-faults') || uses('busy')) ? stage.sinkProxy.url : sink.url },
        broker: { ...scenario.broker, ...cluster },
        indexes: Object.fromEntries(indexes),
      };
      const options = { state: cluster && (await stateIndex(sink, namespace)), whenFinished: onTestFinished };
      stage.followers[role] = new Follower(contents, role === 'live' && uses('kill'), options);
    }
    return stage;
  }

  indexOf(role: Role, name: string) {
    return `${this.database}-${role}-${name}`;
  }

  async session(name = this.sessionName) {
    const session = this.#sessions.get(name) ?? (await this.source.connect(this.database)).on('error', () => undefined);
    this.#sessions.set(name, session);
    return session;
  }

  closeSessions() {
    for (const session of this.#sessions.values()) session.destroy();
    this.#sessions.clear();
  }

  async #strike() {
    this.closeSessions();
    this.sourceProxy.close();
    this.sinkProxy.close();
    const indexes = Object.keys(
      await ask<object>(this.sink, 'GET', `/${this.database}-*,rowtide-state-${this.database}-*/_alias`),
    );
    if (indexes.length > 0) await send(this.sink, 'DELETE', `/${indexes.join()}`);
  }
}
