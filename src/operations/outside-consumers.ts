/** Consumer groups of other programs on a pipeline's row changes. */
import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError, type Broker, type Logger } from '../broker/index.js';
import type { ServePolicy } from '../broker/server/served-broker.js';
import type { Config } from '../config/config.js';
import { channelPatterns, namesOf } from '../runtime/index-records.js';

/** A group whose backlog could come to pause capture. */
export interface LaggingGroup {
  consumerGroup: string;
  consumers: number;
  backlog: number;
  /** About how much of the disk budget only its progress can free, from 0 to 1. */
  budgetShare: number;
  problem: string;
  fix: string;
}

const reportedShare = 0.25;
const watchEveryMs = 1000;
const forgottenAfterMs = 60 * 60 * 1000;
/** Most clients refuse the `|` of the topics' own names. */
const servedPrefix = 'rows-';

export const isPipelineTopic = (topic: string): boolean => channelPatterns.topic.test(topic);

/** Clients know an index's row changes by one name, whichever build of the index makes them. */
export function servedNameOf(topic: string): string {
  return servedPrefix + topic.split('|')[1]!;
}

/** Consumers can come before the pipeline has started, and can read the topics of an index's earlier builds. */
export async function screenTransformed(broker: Broker, { indexes }: Config): Promise<void> {
  const first = indexes.filter(({ transform }) => transform).map(({ name }) => namesOf(name, 0).topic);
  for (const topic of broker.listTopics().filter(isPipelineTopic)) {
    if (first.some((each) => servedNameOf(each) === servedNameOf(topic))) await broker.setScreened(topic, true);
  }
}

/** @param liveTopics gives the topic of each index's live build */
export function pipelinePolicy(broker: Broker, liveTopics: () => string[]): ServePolicy {
  const topicOf = (name: string): string =>
    (name.startsWith(servedPrefix) && liveTopics().find((topic) => servedNameOf(topic) === name)) || name;
  return {
    topicOf,
    consumedTopicOf: (name, group) => (topicOf(name) === name ? name : nextTopic(broker, group, topicOf(name))),
    objectionToSending: (topic) =>
      isPipelineTopic(topic) ? `Only the pipeline sends to ${topic}. Create a topic of your own.` : undefined,
    objectionToJoining: (group) =>
      channelPatterns.consumerGroup.test(group) || isPipelineTopic(group)
        ? `The consumer group ${group} is the pipeline's own. Choose another name.`
        : undefined,
  };
}

/** After a reindex, a group finishes the topic of the old build, and then reads that of the new one from its start. */
async function nextTopic(broker: Broker, group: string, live: string): Promise<string> {
  const { subscriptions } = broker.describeConsumerGroup(group);
  const former = subscriptions.filter(
    ({ topic }) => topic !== live && isPipelineTopic(topic) && servedNameOf(topic) === servedNameOf(live),
  );
  if (former.length > 0 && !subscriptions.some(({ topic }) => topic === live)) {
    await broker.resetConsumerGroup(group, { topic: live, to: 'earliest' });
  }
  for (const { topic, backlog } of former) {
    if (backlog > 0) return topic;
    // While another client is still attached to it, a later poll does this.
    await broker.unsubscribe(group, topic).catch((error: unknown) => {
      if (!(error instanceof BrokerError && error.code === 'IN_USE')) throw error;
    });
  }
  return live;
}

export function laggingGroups(broker: Broker): LaggingGroup[] {
  const outside = broker.listConsumerGroups().filter((name) => !channelPatterns.consumerGroup.test(name));
  return outside.flatMap((name): LaggingGroup[] => {
    const { consumers, subscriptions, oldestWaiting } = broker.describeConsumerGroup(name);
    const behind = subscriptions.filter(({ topic, backlog }) => isPipelineTopic(topic) && backlog > 0);
    if (behind.length === 0) return [];
    const keptBytes = behind.reduce((sum, { topic, offsets: [own] }) => {
      const { bytes, messages, offsets } = broker.describeTopic(topic);
      return sum + (bytes * (offsets[0]!.endOffset - own!.offset)) / messages;
    }, 0);
    const budgetShare = Math.min(keptBytes / broker.diskUsage().maxBytes, 1);
    const isForgotten = consumers === 0 && Date.now() - oldestWaiting!.storedAt > forgottenAfterMs;
    if (budgetShare < reportedShare && !isForgotten) return [];
    const backlog = behind.reduce((sum, each) => sum + each.backlog, 0);
    const who = `Consumer group ${name}, with ${consumers === 0 ? 'no consumer' : `${consumers} consumer(s)`},`;
    const problem = `${who} keeps ${Math.round(100 * budgetShare)}% of the disk budget in use. At 100%, capture pauses.`;
    const fix = `Let it catch up or, if it is no longer needed, run: rowtide broker groups delete '${name}' FILE --force`;
    return [{ consumerGroup: name, consumers, backlog, budgetShare, problem, fix }];
  });
}

/** Warns when a group begins to lag, and again with each further quarter of the budget. */
export async function watchLaggingGroups(broker: Broker, log: Logger, signal: AbortSignal): Promise<void> {
  let warned = new Map<string, number>();
  for (;;) {
    await sleep(watchEveryMs, undefined, { signal });
    const lagging = laggingGroups(broker);
    const levelOf = ({ budgetShare }: LaggingGroup): number => Math.floor(budgetShare / reportedShare);
    for (const group of lagging.filter((each) => levelOf(each) > (warned.get(each.consumerGroup) ?? -1))) {
      log.warn({ consumerGroup: group.consumerGroup, backlog: group.backlog, fix: group.fix }, group.problem);
    }
    warned = new Map(lagging.map((group) => [group.consumerGroup, levelOf(group)]));
  }
}
