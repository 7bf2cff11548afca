import { status as grpcStatus, type ServiceError } from '@grpc/grpc-js';
import { definition, type Status } from './stubs.js';

const { Code } = definition;
const maxDetailChars = 300;

/** `unavailable` may pass by itself, and all but `refused` once an operator has acted. */
export type RocketMqErrorKind = 'unavailable' | 'denied' | 'no-topic' | 'no-ordered-group' | 'refused';

export class RocketMqError extends Error {
  override readonly name: string = 'RocketMqError';

  constructor(
    readonly kind: RocketMqErrorKind,
    message: string,
  ) {
    super(message);
  }
}

/** Throws unless the server's answer is OK. */
export function checkStatus(status: Status | undefined): void {
  if (status === undefined) throw new RocketMqError('unavailable', 'RocketMQ answered without a status.');
  const code = status.getCode();
  if (code === Code.OK) return;
  const name = Object.entries(Code).find(([, value]) => value === code)?.[0] ?? code;
  throw new RocketMqError(kindOfCode(code), `RocketMQ answered ${name}: ${shortened(status.getMessage())}`);
}

function kindOfCode(code: ReturnType<Status['getCode']>): RocketMqErrorKind {
  switch (code) {
    case Code.UNAUTHORIZED:
    case Code.FORBIDDEN:
      return 'denied';
    case Code.TOPIC_NOT_FOUND:
      return 'no-topic';
    case Code.CONSUMER_GROUP_NOT_FOUND:
      return 'no-ordered-group';
    case Code.REQUEST_TIMEOUT:
    case Code.TOO_MANY_REQUESTS:
    case Code.ILLEGAL_POLLING_TIME:
    case Code.INTERNAL_ERROR:
    case Code.INTERNAL_SERVER_ERROR:
    case Code.HA_NOT_AVAILABLE:
    case Code.PROXY_TIMEOUT:
    case Code.MASTER_PERSISTENCE_TIMEOUT:
    case Code.SLAVE_PERSISTENCE_TIMEOUT:
      return 'unavailable';
    default:
      return 'refused';
  }
}

/** A call that failed in gRPC, below RocketMQ's own statuses. */
export function transportError(endpoint: string, error: ServiceError): RocketMqError {
  const message = `The call to RocketMQ at ${endpoint} failed with ${grpcStatus[error.code]}: ${shortened(error.details)}`;
  return new RocketMqError(kindOfFailure(error), message);
}

function kindOfFailure({ code, details }: ServiceError): RocketMqErrorKind {
  switch (code) {
    case grpcStatus.UNAUTHENTICATED:
    case grpcStatus.PERMISSION_DENIED:
      return 'denied';
    case grpcStatus.INVALID_ARGUMENT:
      return /group not found/.test(details) ? 'no-ordered-group' : 'refused';
    case grpcStatus.UNIMPLEMENTED:
      return 'refused';
    default:
      // gRPC tells a bad certificate from a closed port only in its text.
      return /certificate/i.test(details) ? 'refused' : 'unavailable';
  }
}

function shortened(detail: string): string {
  return detail.replace(/\s+/g, ' ').trim().slice(0, maxDetailChars);
}
