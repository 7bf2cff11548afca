import { pbkdf2Sync, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { loopbackCertificates } from './certificates.js';
import type { SinkHandle, SinkPlan } from './types.js';

const username = 'rowtide';
const password = 'search-Pa55word';
const hashRounds = 1000;

export interface SinkSecurity extends Pick<SinkPlan, 'settings' | 'configFiles'> {
  access: Required<Pick<SinkHandle, 'caFile' | 'username' | 'password'>>;
}

/** What turns on TLS, API keys and a superuser in Elasticsearch, with no call to its slow command-line tools. */
export async function sinkSecurity(): Promise<SinkSecurity> {
  const { ca, cert, key } = await loopbackCertificates();
  return {
    access: { caFile: ca, username, password },
    settings: {
      'xpack.security.enabled': 'true',
      'xpack.security.authc.api_key.enabled': 'true',
      'xpack.security.http.ssl.enabled': 'true',
      'xpack.security.http.ssl.certificate': 'cert.pem',
      'xpack.security.http.ssl.key': 'key.pem',
    },
    configFiles: {
      'cert.pem': await readFile(cert, 'utf8'),
      'key.pem': await readFile(key, 'utf8'),
      users: `${username}:${passwordHash()}\n`,
      users_roles: `superuser:${username}\n`,
    },
  };
}

function passwordHash(): string {
  const salt = randomBytes(32);
  const hash = pbkdf2Sync(password, salt, hashRounds, 32, 'sha512');
  return ['{PBKDF2}' + hashRounds, salt.toString('base64'), hash.toString('base64')].join('$');
}
