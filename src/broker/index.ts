export type { Clock } from './clock.js';
export { type BatchResult, ConsumeResult } from './consume-result.js';
export { BrokerError, type BrokerErrorCode } from './errors.js';
export type * from './types.js';
