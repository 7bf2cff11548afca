import { randomInt } from 'node:crypto';
import { pino } from 'pino';
import type { Config } from '../../config/config.js';
import type { IndexConfig } from '../../config/index-config.js';
import { ColumnHistory, type TableHistory } from '../../documents/column-history.js';
import { DocumentKeys } from '../../documents/document-keys.js';
import type { TableView } from '../../documents/table-view.js';
import { SearchClient, SinkError } from '../../elasticsearch/client.js';
import { actionOf } from '../../elasticsearch/index-changes.js';
import { findIndex, findLackingFeatures, refuseServerless, type Send } from '../../elasticsearch/indexes.js';
import { checkIngestPipeline } from '../../elasticsearch/ingest-pipeline.js';
import { mergeProperties } from '../../elasticsearch/mappings.js';
import type { Claim } from '../../elasticsearch/ownership.js';
import { checkPrivileges, checkTemplates, tryMapping, tryRequests } from '../../elasticsearch/sink-trials.js';
import { TargetIndex } from '../../elasticsearch/target-index.js';
import { displayName } from '../../model/table.js';
import { ReplicationSession } from '../../mysql/connection/replication-session.js';
import { binlogEnd } from '../../mysql/connection/server.js';
import type { Session } from '../../mysql/connection/session.js';
import { explainWithoutWaiting } from '../../mysql/connection/source-errors.js';
import { Source } from '../../mysql/connection/source.js';
import { adviceOnFilters } from '../../mysql/connection/unlogged-advice.js';
import { namesOf } from '../../runtime/index-records.js';
import { tryIngestPipelines } from '../../runtime/ingest-trial.js';
import { mappingAdvice, tryTransform } from '../../runtime/mapping-advice.js';
import { SourceSurvey } from '../../runtime/source-survey.js';
import { RowtideError, UsageError, type Advice } from '../../support/errors.js';
import { sampleDocuments, type AskSource, type BuiltDocument } from '../../comparison/built-documents.js';
import { refuseRepeatedIds } from '../../comparison/id-trial.js';
import { chainsOf } from '../followed-tables.js';
import { describeEncryption, serverAdvice } from './advice.js';
import { reviewCascades } from './cascade-advice.js';
import { binaryAdvice, sampledDocuments, secretAdvice } from './field-advice.js';
import { harmAdvice } from './harm-advice.js';
import { keyAdvice } from './key-advice.js';

export interface Finding {
  status: 'ok' | 'warning' | 'failed';
  subject: string;
  message: string;
  fix?: string;
  /** A line to run, which the fix announces. */
  command?: string;
  /** Whether the fault is in the pipeline file itself. */
  isInFile?: boolean;
}

/** Lets a further check add its findings. */
export interface Checker {
  findings: Finding[];
  /** Records what the task says if all is well, or else its error. */
  attempt(subject: string, task: () => Promise<string | undefined>): Promise<boolean>;
  /** Undefined if it did not answer. `explained` turns a failed request into an error for the operator. */
  sink: { client: SearchClient; explained<T>(task: Promise<T>): Promise<T> } | undefined;
}

export type FurtherCheck = (checker: Checker, signal: AbortSignal) => Promise<void>;

const silent = pino({ enabled: false });

/** Tests a pipeline against both servers. It changes nothing, and waits for no server that is unavailable. */
export async function checkPipeline(
  config: Config,
  further: FurtherCheck | undefined,
  columns: TableHistory[],
  signal: AbortSignal,
): Promise<Finding[]> {
  const check = new Check(config, new ColumnHistory(columns), signal);
  try {
    await check.checkSource();
    await check.checkSink(further);
  } finally {
    check.source.close();
  }
  return check.findings;
}

class Check {
  readonly findings: Finding[] = [];
  readonly source: Source;
  /** The fingerprint of the source. */
  private server: string | undefined;
  private readonly views = new Map<string, TableView[]>();
  /** Of the indexes that have a transform. */
  private readonly samples = new Map<string, BuiltDocument[]>();

  constructor(
    private readonly config: Config,
    private readonly columns: ColumnHistory,
    private readonly signal: AbortSignal,
  ) {
    this.source = new Source(config.source);
  }

  async checkSource(): Promise<void> {
    const { config, source, signal } = this;
    await this.attempt('source', () => source.use((session) => this.inspectSource(session), signal));
    for (const index of config.indexes.filter(({ transform }) => transform)) {
      const allKeys = (this.views.get(index.name) ?? []).map((view) => new DocumentKeys(view, index.ids));
      await this.attempt(`tables of ${index.name}`, async () => {
        const sample = await sampleDocuments((task) => source.use(task, signal), index, allKeys, sampledDocuments);
        return void this.samples.set(index.name, sample);
      });
    }
  }

  async checkSink(further: FurtherCheck | undefined): Promise<void> {
    const { config, signal } = this;
    const client = new SearchClient(config.sink, silent);
    const send: Send = (request) => client.send(request, signal);
    const explained = <T>(task: Promise<T>): Promise<T> =>
      task.catch((error: unknown) => {
        if (!(error instanceof SinkError)) throw error;
        const problem = `The sink at ${config.sink.nodes.join(', ')} does not answer: ${error.message}`;
        throw client.refusalOf(error) ?? new RowtideError(problem, 'Start it, or correct sink.url.');
      });
    const isUp = await this.attempt('sink', async () => {
      await refuseServerless(send);
      await explained(findIndex(send, config.indexes[0]?.name ?? ''));
      return `${config.sink.nodes.join(', ')} answers`;
    });
    const lacks = isUp ? await findLackingFeatures(send) : new Set<string>();

    for (const index of config.indexes) {
      const { writeAlias } = namesOf(index.name, 0);
      const target = new TargetIndex(index, {
        client,
        claim: this.claim,
        lacks,
        log: silent,
        writeAlias,
        isLive: true,
      });
      const views = this.views.get(index.name) ?? [];
      target.expect(views);
      if (isUp)
        await this.attempt(`index ${index.name}`, () => explained(this.inspectIndex(index, target, views, send)));
      const properties = mergeProperties(target.wanted(), target.found?.properties ?? {});
      const sample = this.samples.get(index.name) ?? [];
      const { advice } = tryTransform(sample, { ...index.mappings, ...target.found?.parameters, properties });
      this.warn(`index ${index.name}`, [...mappingAdvice(index, views, sample), ...advice]);
    }
    await further?.(
      {
        findings: this.findings,
        attempt: (...args) => this.attempt(...args),
        sink: isUp ? { client, explained } : undefined,
      },
      signal,
    );
    await client.close();
  }

  private get claim(): Claim {
    return { owner: this.config.owner, server: this.server };
  }

  private async inspectSource(session: Session): Promise<undefined> {
    const { config } = this;
    const survey = await SourceSurvey.take(session, config.indexes, this.columns);
    const { variables, flavour, hidesCascades, fingerprint } = survey.server;
    this.server = fingerprint;
    const product = `${flavour === 'mysql' ? 'MySQL' : 'MariaDB'} ${variables.get('version')?.split('-')[0]}`;
    this.findings.push({ status: 'ok', subject: 'source', message: `${product} at ${config.owner.source}` });
    const encryption = describeEncryption(session, config.source.connection);
    this.findings.push({ status: encryption.fix ? 'warning' : 'ok', subject: 'connection', ...encryption });

    await this.attempt('binlog', async () => {
      const faults = await survey.settingFaults();
      for (const fault of faults) this.fail('binlog', fault);
      if (faults.length > 0) return undefined;
      await this.readBinlog(session);
      this.warn('binlog', await adviceOnFilters(session));
      return 'on, in ROW format, and readable';
    });
    if (variables.get('log_bin') === 'ON') this.warn('binlog', serverAdvice(survey.server));

    for (const index of config.indexes) {
      const subject = `tables of ${index.name}`;
      await this.attempt(subject, async () => {
        const views = await survey.viewsOf(index, false, silent);
        await refuseRepeatedIds(session, views);
        this.views.set(index.name, views);
        for (const message of chainsOf(views)) this.findings.push({ status: 'ok', subject, message });
        this.warn(subject, await survey.adviceOnUnlogged(views));
        for (const view of views)
          this.warn(subject, [
            ...secretAdvice(view),
            ...(await keyAdvice(session, index, view)),
            ...(await binaryAdvice(session, view)),
          ]);
        const [first] = views;
        if (first)
          return `${views.length === 1 ? displayName(first.table) : `${views.length} tables`}, by ${first.keys.names.join(', ')}`;
        this.warn(subject, [{ problem: 'No table matches yet.', fix: `If one should, correct ${index.at('table')}` }]);
        return undefined;
      });
    }
    if (!hidesCascades) return;
    await survey.readAncestors();
    const { cost, advice } = await reviewCascades(session, [...this.views.values()].flat(), survey.tableOf);
    if (cost !== undefined) this.findings.push({ status: 'ok', subject: 'foreign keys', message: cost });
    this.warn('foreign keys', advice);
  }

  /** Only asking for the binlog shows whether the account may. */
  private async readBinlog(session: Session): Promise<void> {
    // Under the pipeline's own server id, this would throw a running pipeline off.
    const options = { ...this.config.source, serverId: randomInt(2 ** 30, 2 ** 32), start: await binlogEnd(session) };
    const replication = new ReplicationSession(options);
    await replication.read(this.signal).finally(() => replication.close());
  }

  private async inspectIndex(index: IndexConfig, target: TargetIndex, views: TableView[], send: Send): Promise<string> {
    await checkPrivileges(send, target.options.name);
    const found = await target.inspect(send);
    await tryRequests(send, target.options.name);
    await checkIngestPipeline(send, target.options);
    await tryIngestPipelines(send, { config: index, target }, this.config.source, this.columns, this.signal);
    if (!found) {
      await checkTemplates(send, target.options.name);
      await tryMapping(send, target.options, views);
      return 'will be created';
    }
    const ask: AskSource = (task) => this.source.use(task, this.signal);
    const keys = views.map((view) => new DocumentKeys(view, index.ids));
    this.warn(`index ${index.name}`, await harmAdvice({ index, found, views: keys, ask, send }, this.claim));
    const { action, changes, summary } = actionOf(target.forecast(views), false);
    const state = found.metadata ? `is ${found.name}` : `${found.name} will be taken over`;
    if (action === 'none') return state;
    await tryMapping(send, target.options, views, found);
    return found.metadata || changes.length > 0 ? `${state}, and will be ${summary}` : state;
  }

  /** @param task gives what to say if all is well */
  private async attempt(subject: string, task: () => Promise<string | undefined>): Promise<boolean> {
    try {
      const message = await task();
      if (message !== undefined) this.findings.push({ status: 'ok', subject, message });
      return true;
    } catch (error) {
      this.signal.throwIfAborted();
      const explained = explainWithoutWaiting(error, this.config.source.connection);
      if (!(explained instanceof RowtideError)) throw explained;
      this.fail(subject, explained);
      return false;
    }
  }

  private fail(subject: string, error: RowtideError): void {
    this.findings.push({
      status: 'failed',
      subject,
      message: error.problem,
      fix: error.fix,
      isInFile: error instanceof UsageError,
    });
  }

  private warn(subject: string, advice: Advice[]): void {
    for (const { problem: message, fix } of advice) {
      if (!this.findings.some((each) => each.subject === subject && each.message === message))
        this.findings.push({ status: 'warning', subject, message, fix });
    }
  }
}
