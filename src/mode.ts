// The one place that asks which broker a pipeline has. src/cluster is loaded only for a pipeline on RocketMQ.
import type { Config } from './config/config.js';
import type { FurtherCheck } from './operations/check/check.js';
import { EmbeddedHost } from './operations/embedded-host.js';
import type { Host, HostOptions } from './operations/host.js';

export interface Mode {
  openHost(options: HostOptions): Promise<Host>;
  /** What `rowtide check` tests beside the source and the sink. */
  check?: FurtherCheck;
}

export async function modeOf(config: Config): Promise<Mode> {
  const { rocketmq } = config;
  if (!rocketmq) return { openHost: (options) => EmbeddedHost.open(config, options) };
  const [{ Member }, { checkCluster }] = await Promise.all([
    import('./cluster/member.js'),
    import('./cluster/check.js'),
  ]);
  return {
    openHost: (options) => Promise.resolve(new Member(config, rocketmq, options)),
    check: (checker, signal) => checkCluster(config, rocketmq, checker, signal),
  };
}
