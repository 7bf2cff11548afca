// Rowtide's public types lead here, so this file imports nothing that would need the types of gRPC or protobuf.
import type { ConnectionOptions } from 'node:tls';

export interface AccessKeys {
  accessKey: string;
  secretKey: string;
}

export interface RocketMqOptions {
  /** Proxies as host:port. The client moves to the next when one is unavailable. */
  endpoints: string[];
  tls?: ConnectionOptions;
  credentials?: AccessKeys;
  /** The deadline of a call. A receive has the time of its long poll on top. */
  timeoutMs: number;
}
