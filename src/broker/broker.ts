import { resolve } from 'node:path';
import { Condition } from '../support/condition.js';
import { messageOf } from '../support/errors.js';
import { systemFaultOf } from '../support/system-errors.js';
import { withEither } from '../support/task-group.js';
import { serveMethods } from './admin/remote-methods.js';
import { Catalog } from './catalog.js';
import { locateByClientId } from './client-ids.js';
import { fullClock, systemClock } from './clock.js';
import type { GroupMember } from './consuming/consumer-group.js';
import { ConsumerSession } from './consuming/consumer-session.js';
import { CrashWatch } from './consuming/crash-watch.js';
import { DeadLetterQueues } from './consuming/dead-letters.js';
import { forListener, forRecords, type RecordListener } from './consuming/handover.js';
import { EmbeddedPushConsumer, pushSettings } from './consuming/push-consumer.js';
import type { ConsumerServices } from './consuming/settlement.js';
import { awaitDurationOf, EmbeddedSimpleConsumer } from './consuming/simple-consumer.js';
import { ControlServer } from './control/server.js';
import { abortable } from './deferred.js';
import { BrokerError, closedError } from './errors.js';
import { findByGroup, type GroupHistory } from './group-history.js';
import {
  describeGroup,
  describeTopic,
  findByKey,
  found,
  hotInBacklog,
  hotInTraffic,
  isOwnId,
  locate,
  traceOf,
  type Location,
} from './inspect.js';
import { checkBoolean, checkCount, checkOptions, invalid, isRecord } from './limits.js';
import { safeLogger } from './logger.js';
import type { Sender } from './record-batches.js';
import { Retention } from './retention.js';
import { Screens, type Screen } from './screens.js';
import { Appender } from './sending/appender.js';
import { checkStateKey, EmbeddedProducer } from './sending/producer.js';
import { UnknownFields } from './sending/unknown-fields.js';
import { openPolicy, type ServedBroker, type ServePolicy } from './server/served-broker.js';
import { BlockCache } from './storage/block-cache.js';
import { Committer } from './storage/committer.js';
import { markAsBrokerFolder, ownFolder, type OwnedFolder } from './storage/folder.js';
import { keys } from './storage/keys.js';
import type { QueueLog } from './storage/queue-log.js';
import { stateEntries } from './storage/state-entries.js';
import type { Storage } from './storage/storage.js';
import { Store } from './storage/store.js';
import { TagFilter } from './tags.js';
import type * as api from './types.js';

const defaultMaxBytes = 1024 * 1024 * 1024;

/** Durable, ordered messaging in a folder. docs/ordered-messaging.md has the guarantees. */
export class Broker {
  /** Resolves if the broker stops for good because its store cannot be read, or of a bug. It never rejects. */
  readonly failed: Promise<BrokerError>;

  private readonly catalog: Catalog;
  private readonly retention: Retention;
  private readonly appender: Appender;
  private readonly services: ConsumerServices;
  private readonly unknownFields: UnknownFields;
  private readonly committed = new Condition();
  private readonly servers: Promise<api.BrokerServer | undefined>[] = [];
  private consumersMade = 0;
  private isReleased = false;
  private closed?: Promise<void>;

  private constructor(
    readonly dir: string,
    private readonly storage: Storage,
    private readonly controlServer: ControlServer,
    private readonly folder: OwnedFolder,
    { logger, role, maxBytes }: { logger: api.Logger; role: api.Role; maxBytes: number | undefined },
  ) {
    const { committer, clock, store } = storage;
    this.catalog = new Catalog(storage);
    const budget = maxBytes ?? (role === 'command' ? this.catalog.maxBytes : undefined) ?? defaultMaxBytes;
    this.retention = new Retention(this.catalog.topics, budget, storage, logger);
    this.appender = new Appender(committer, this.retention, clock, logger);
    this.unknownFields = new UnknownFields(logger);
    const screens = new Screens(store);
    this.services = {
      committer,
      clock,
      logger,
      screens,
      deadLetters: new DeadLetterQueues(this.catalog, this.appender, store, logger, screens),
      crashes: new CrashWatch(folder.wasCutOff),
      deliveriesOf: (log, offset) => found({ log, offset }, this.open, clock.now()).deliveries,
    };
    committer.afterEachCommit(() => this.committed.notify());
    committer.isProgressAwaited = () => this.committed.isAwaited || this.appender.waitingProducers > 0;
    this.failed = new Promise((resolveFailed) => {
      committer.ended.addEventListener('abort', () => {
        const reason = committer.ended.reason as BrokerError;
        if (reason.code !== 'CLOSED') resolveFailed(reason);
      });
    });
  }

  /** Opens the folder, making it if need be. An open broker keeps the process alive, as a server does. */
  static async open(options: api.BrokerOptions): Promise<Broker> {
    checkOptions('a broker', options, ['dir', 'maxBytes', 'logger', 'clock', 'role', 'signal']);
    const { maxBytes, role = 'service', signal } = options;
    const logger = safeLogger(options.logger);
    const clock = options.clock ? fullClock(options.clock) : systemClock;
    if (typeof options.dir !== 'string' || options.dir === '')
      throw invalid('dir', options.dir, 'the path of a folder');
    if (role !== 'service' && role !== 'command') throw invalid('role', role, `'service' or 'command'`);
    if (maxBytes !== undefined) checkCount('maxBytes', maxBytes, 1);
    const dir = resolve(options.dir);

    let folder: OwnedFolder | undefined;
    let store: Store | undefined;
    let committer: Committer | undefined;
    try {
      folder = await ownFolder(dir, role, logger, signal);
      store = new Store(dir);
      markAsBrokerFolder(dir);
      committer = new Committer(store, logger);
      const storage = { store, committer, cache: new BlockCache(), clock };
      const broker = new Broker(dir, storage, new ControlServer(dir, role, logger), folder, {
        logger,
        role,
        maxBytes,
      });
      if (role === 'service') await broker.catalog.rememberMaxBytes(broker.retention.maxBytes);
      serveMethods(broker, broker.control);
      await broker.controlServer.listen();
      broker.retention.review();
      return broker;
    } catch (cause) {
      await committer?.close();
      await store?.close();
      folder?.release();
      if (cause instanceof BrokerError || signal?.aborted) throw cause;
      const problem = `The folder ${dir} cannot be opened: ${messageOf(cause)}`;
      const fix =
        systemFaultOf(cause)?.fix ?? 'Check that it is a folder of this user, on a local disk with free room.';
      throw new BrokerError('FOLDER_UNUSABLE', problem, fix, { cause });
    }
  }

  get control(): api.Control {
    return this.controlServer;
  }

  /** Creating a topic again changes the settings that are given, apart from the type and the queues. */
  async createTopic(name: string, options: api.TopicOptions = {}): Promise<void> {
    const before = this.open.topics.get(name)?.settings.retentionMs;
    const topic = await this.catalog.createTopic(name, options);
    if (before !== undefined && topic.settings.retentionMs < before) this.retention.review();
  }

  /** Deletes its messages, and the progress of consumer groups in it. Refused while it is being consumed. */
  async deleteTopic(name: string): Promise<void> {
    await this.open.deleteTopic(name);
    await this.setScreened(name, false);
  }

  /** @internal Has the topic's bodies leave the broker only through its screen. The topic need not exist yet. */
  async setScreened(topic: string, isScreened: boolean): Promise<void> {
    const { screens } = this.services;
    if (screens.covers(topic) !== isScreened)
      await this.recordSender().send(new Map(), screens.mark(topic, isScreened));
  }

  /** @internal */
  useScreen(screen: Screen): void {
    this.services.screens.screen = screen;
  }

  listTopics(): string[] {
    return [...this.open.topics.keys()].sort();
  }

  describeTopic(name: string): api.TopicDescription {
    return describeTopic(this.open.topic(name), this.catalog);
  }

  /** Creating a group again changes the settings that are given, apart from the mode, and keeps its progress. */
  async createConsumerGroup(name: string, options: api.ConsumerGroupOptions = {}): Promise<void> {
    await this.open.createGroup(name, options);
  }

  /** Refused while it has consumers. Its dead-letter topic stays. */
  async deleteConsumerGroup(name: string): Promise<void> {
    await this.open.deleteGroup(name);
  }

  /** Drops a group's progress in a topic, which then keeps nothing for it. Refused while it consumes that topic. */
  async unsubscribe(consumerGroup: string, topic: string): Promise<void> {
    await this.open.unsubscribe(consumerGroup, topic);
  }

  listConsumerGroups(): string[] {
    return [...this.open.groups.keys()].sort();
  }

  describeConsumerGroup(name: string): api.ConsumerGroupDescription {
    return describeGroup(this.open.group(name), this.services.deadLetters.count(name));
  }

  /** Moves a group back or forward, also while it consumes. Attempts start afresh, and what is in flight is void. */
  async resetConsumerGroup(name: string, options: api.ResetOptions): Promise<void> {
    await this.open.resetGroup(name, options);
  }

  /** Gives a group its dead letters again, each at the end of its message group. Resolves to their number. */
  async redeliverDeadLetters(name: string, { signal }: api.Abortable = {}): Promise<number> {
    return this.services.deadLetters.redeliver(this.open.group(name).name, signal);
  }

  producer(): api.Producer {
    return new EmbeddedProducer(this.appender, this.open.topic, this.unknownFields);
  }

  async pushConsumer(options: api.PushConsumerOptions): Promise<api.PushConsumer> {
    const settings = pushSettings(options);
    const handover = forListener(options);
    return this.attach(options, 'local', (session) => new EmbeddedPushConsumer(session, settings, handover));
  }

  /** @internal A producer that takes no object for each message. */
  recordSender(): Sender {
    const producer = new EmbeddedProducer(this.appender, this.open.topic, this.unknownFields);
    return { send: (messages, state) => producer.sendRecords(messages, state), close: () => producer.close() };
  }

  /** @internal A push consumer that makes no object for each message. */
  async recordConsumer(options: api.PushConsumerOptions, listener: RecordListener): Promise<api.PushConsumer> {
    const settings = pushSettings(options);
    return this.attach(
      options,
      'internal',
      (session) => new EmbeddedPushConsumer(session, settings, forRecords(listener)),
    );
  }

  async simpleConsumer(options: api.SimpleConsumerOptions): Promise<api.SimpleConsumer> {
    const awaitDurationMs = awaitDurationOf(options);
    return this.attach(options, 'local', (session) => new EmbeddedSimpleConsumer(session, awaitDurationMs));
  }

  /** Serves RocketMQ 5's gRPC protocol, until the server or the broker is closed. */
  serve(options: api.ServeOptions = {}): Promise<api.BrokerServer> {
    return this.serveWith(options, openPolicy);
  }

  /** @internal */
  serveWith(options: api.ServeOptions, policy: ServePolicy): Promise<api.BrokerServer> {
    const start = async (): Promise<api.BrokerServer> => {
      if (this.closed) throw closedError('broker');
      const { RocketMqServer } = await import('./server/server.js');
      const broker: ServedBroker = {
        clock: this.storage.clock,
        logger: this.services.logger,
        groups: this.catalog.groups,
        topic: (name) => this.open.topic(name).settings,
        createConsumerGroup: (name, settings) => this.createConsumerGroup(name, settings),
        producer: () => this.producer(),
        consumer: async (each) => this.attach(each, 'internal', (session) => new EmbeddedSimpleConsumer(session, 0)),
      };
      return RocketMqServer.start({ broker, policy }, options);
    };
    const started = start();
    this.servers.push(started.catch(() => undefined));
    return started;
  }

  /**
   * Resolves when all that was stored in the group's topics before this call is settled, on disk, and the listener
   * calls that held it have ended. Later messages are not waited for.
   */
  async settled(consumerGroup: string, { signal }: api.Abortable = {}): Promise<void> {
    const { committer } = this.storage;
    const group = this.open.group(consumerGroup);
    const ends = new Map(group.cursors.map(({ log }) => [log, log.endOffset]));
    const isEarlier = (log: QueueLog, offset: number): boolean => offset < (ends.get(log) ?? 0);
    const isSettled = (): boolean => !group.cursors.some((cursor) => isEarlier(cursor.log, cursor.firstUnsettled));
    await withEither(committer.ended, signal, async (either) => {
      committer.hurry();
      await this.committed.until(isSettled, either);
      const calls = [...group.members].flatMap((member) => member.callsHolding(isEarlier));
      await abortable(Promise.all([...calls, committer.progressFlushed()]), either);
    });
  }

  /** An entry that a send has stored. */
  readState(key: string): string | undefined {
    checkStateKey(key);
    return this.store.get(keys.state(key))?.toString();
  }

  /** The entries whose key starts with the prefix, by the order of their bytes. */
  *listState(prefix: string): Iterable<[key: string, value: string]> {
    checkStateKey(prefix);
    // Read whole, since an iterator that is left unfinished would keep the store from reusing its pages.
    yield* [...stateEntries(this.store, prefix)];
  }

  /** @internal `listState`, from behind a key. */
  listStateAfter(prefix: string, after: string | undefined): Iterable<[key: string, value: string]> {
    return stateEntries(this.store, prefix, after);
  }

  /** Takes the broker's id or, at the cost of a search, the one that a RocketMQ client gave the message. */
  async findMessage(messageId: string): Promise<api.FoundMessage | undefined> {
    const message = await this.findStored(messageId);
    return message && this.services.screens.forReader(message);
  }

  /** @internal `findMessage`, without the screen. */
  async findStored(messageId: string): Promise<api.FoundMessage | undefined> {
    const location = await this.locate(messageId);
    return location && found(location, this.open, this.storage.clock.now());
  }

  /** The attempts of a message in each consumer group: when, by which consumer, and with what result. */
  async traceMessage(messageId: string): Promise<api.MessageTrace[] | undefined> {
    const location = await this.locate(messageId);
    return location && traceOf(location, this.open, this.storage.clock.now());
  }

  /** The oldest first. */
  async findMessagesByKey(topic: string, key: string, { limit = 100 } = {}): Promise<api.FoundMessage[]> {
    if (typeof key !== 'string') throw invalid('A key', key, 'a string');
    await this.outcomesStored();
    const messages = findByKey(
      this.open.topic(topic),
      key,
      checkCount('limit', limit, 1),
      this.catalog,
      this.storage.clock.now(),
    );
    return this.forReader(messages);
  }

  /** The newest first, from among the last 200,000 messages of the group's queue. */
  async findMessagesByGroup(topic: string, messageGroup: string, { limit = 100 } = {}): Promise<GroupHistory> {
    const { messages, isComplete } = await this.findStoredByGroup(topic, messageGroup, limit);
    return { messages: await this.forReader(messages), isComplete };
  }

  /** @internal `findMessagesByGroup`, without the screen. */
  async findStoredByGroup(topic: string, messageGroup: string, limit: number): Promise<GroupHistory> {
    if (typeof messageGroup !== 'string') throw invalid('A message group', messageGroup, 'a string');
    checkCount('limit', limit, 1);
    await this.outcomesStored();
    return findByGroup({ topic, messageGroup, limit }, () => this.open, this.storage.clock);
  }

  /** The message groups with the most of a topic's recent messages or, given a consumer group, of its backlog. */
  hotGroups(
    topic: string,
    { consumerGroup, limit = 10 }: { consumerGroup?: string; limit?: number } = {},
  ): api.HotGroup[] {
    const named = this.open.topic(topic);
    checkCount('limit', limit, 1);
    if (consumerGroup === undefined) return hotInTraffic(named, limit);
    return hotInBacklog(this.catalog.group(consumerGroup).subscriptions.get(topic), limit);
  }

  diskUsage(): api.DiskUsage {
    const { bytes, maxBytes } = this.retention;
    return { bytes, maxBytes, waitingProducers: this.appender.waitingProducers };
  }

  /** Closes the consumers, finishes the queued sends, and gives up the folder. In a listener it only starts that. */
  close(): Promise<void> {
    this.closed ??= this.shutDown();
    return this.members.some(({ isCalling }) => isCalling) ? Promise.resolve() : this.closed;
  }

  /** The catalog, unless the broker is closed. Listeners can still use the broker while `close` waits for them. */
  private get open(): Catalog {
    if (this.isReleased) throw closedError('broker');
    return this.catalog;
  }

  private get store(): Store {
    if (this.isReleased) throw closedError('broker');
    return this.storage.store;
  }

  private get members(): GroupMember[] {
    return [...this.catalog.groups.values()].flatMap((group) => [...group.members]);
  }

  private forReader(messages: api.FoundMessage[]): Promise<api.FoundMessage[]> {
    return Promise.all(messages.map((message) => this.services.screens.forReader(message)));
  }

  private async locate(messageId: string): Promise<Location | undefined> {
    await this.outcomesStored();
    return isOwnId(messageId) ? locate(messageId, this.open) : locateByClientId(String(messageId), () => this.open);
  }

  private outcomesStored(): Promise<void> {
    return this.storage.committer.progressFlushed().catch(() => undefined);
  }

  private attach<Consumer>(
    options: api.ConsumerOptions,
    kind: 'local' | 'internal',
    create: (session: ConsumerSession) => Consumer,
  ): Promise<Consumer> {
    const { consumerGroup, subscriptions } = options;
    if (!isRecord(subscriptions) || Object.keys(subscriptions).length === 0) {
      throw invalid('subscriptions', subscriptions, `a tag filter for each topic, such as { orders: '*' }`);
    }
    const filters = new Map(Object.entries(subscriptions).map(([topic, filter]) => [topic, new TagFilter(filter)]));
    const tracesAll = checkBoolean('trace', options.trace ?? false);
    return this.open.join(consumerGroup, filters, (group) => {
      if (this.closed) throw closedError('broker');
      const consumer = options.name ?? `${group.name}-${++this.consumersMade}`;
      const subscribed = [...filters.keys()].map((topic) => group.subscriptions.get(topic)!);
      return create(
        new ConsumerSession(group, subscribed, this.services, { consumer, tracesAll, isLocal: kind === 'local' }),
      );
    });
  }

  private async shutDown(): Promise<void> {
    await Promise.all([
      this.controlServer.close(),
      ...this.servers.map(async (server) => (await server)?.close()),
      ...this.members.map((member) => member.shutDown()),
    ]);
    this.isReleased = true;
    this.appender.close();
    this.retention.stop();
    await this.catalog.idle();
    await this.storage.committer.close();
    await this.storage.store.close();
    this.folder.release();
  }
}
