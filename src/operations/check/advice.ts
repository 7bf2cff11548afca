import type { Server } from '../../mysql/connection/server.js';
import type { Session } from '../../mysql/connection/session.js';
import type { SourceOptions } from '../../mysql/connection/source.js';
import { isLoopback } from '../../support/address.js';
import type { Advice } from '../../support/errors.js';

/** Whether the connection to the source is encrypted, with a fix where rows cross a network in the clear unasked. */
export function describeEncryption(
  { tlsVersion }: Session,
  { host = '', ssl }: SourceOptions['connection'],
): { message: string; fix?: string } {
  if (tlsVersion !== undefined) {
    const isVerified = typeof ssl === 'object' && ssl.rejectUnauthorized !== false;
    return {
      message: `encrypted with ${tlsVersion}, and the certificate is ${isVerified ? 'verified' : 'not verified'}`,
    };
  }
  if (!ssl) return { message: `not encrypted, ${isLoopback(host) ? 'on loopback' : 'as source.tls is false'}` };
  return {
    message: 'not encrypted, because the server offers no TLS.',
    fix: 'Give the server a certificate. To accept this with no warning, set source.tls to false.',
  };
}

export function serverAdvice({ variables, hasGtids }: Server): Advice[] {
  const image = variables.get('binlog_row_image') ?? 'FULL';
  const advice: Advice[] = [];
  if (!image.startsWith('FULL')) {
    advice.push({
      problem: `binlog_row_image is ${image}, so changed rows have to be read again by query.`,
      fix: "For full speed, run: SET GLOBAL binlog_row_image = 'FULL';",
    });
  }
  if (!hasGtids) {
    advice.push({
      problem: 'GTIDs are off, so a failover costs a resync, and every query first waits source.commitDelayMs.',
      fix: "Set gtid_mode=ON and enforce_gtid_consistency=ON in the server's configuration.",
    });
  }
  return advice;
}
