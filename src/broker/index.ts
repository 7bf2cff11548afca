export { Broker } from './broker.js';
export type { Clock } from './clock.js';
export { ConsumeResult, type BatchResult } from './consume-result.js';
export { callOwner } from './control/client.js';
export { BrokerError, type BrokerErrorCode } from './errors.js';
export type { GroupHistory } from './group-history.js';
export { isBrokerFolder } from './storage/folder.js';
export type * from './types.js';
