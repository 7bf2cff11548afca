import { pbkdf2Sync, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { loopbackCertificates } from './certificates.js';
import { isOpenSearch, type SinkHandle, type SinkName, type SinkPlan } from './types.js';

const username = 'rowtide';
const password = 'search-Pa55word';
const hashRounds = 1000;

export interface SinkSecurity extends Pick<SinkPlan, 'settings' | 'configFiles'> {
  access: Required<Pick<SinkHandle, 'caFile' | 'username' | 'password'>>;
}

/** What turns on TLS and a superuser, with no call to the servers' slow command-line tools. */
export async function sinkSecurity(name: SinkName): Promise<SinkSecurity> {
  const { ca, cert, key } = await loopbackCertificates();
  const { settings, configFiles } = isOpenSearch(name) ? ofOpenSearch() : ofElasticsearch();
  const pems = {
    'ca.pem': await readFile(ca, 'utf8'),
    'cert.pem': await readFile(cert, 'utf8'),
    'key.pem': await readFile(key, 'utf8'),
  };
  return { access: { caFile: ca, username, password }, settings, configFiles: { ...pems, ...configFiles } };
}

function ofOpenSearch(): Omit<SinkSecurity, 'access'> {
  const tlsOf = (layer: string): [string, string][] =>
    Object.entries({ pemcert: 'cert.pem', pemkey: 'key.pem', pemtrustedcas: 'ca.pem' }).map(([key, file]) => [
      `plugins.security.ssl.${layer}.${key}_filepath`,
      file,
    ]);
  const salt = randomBytes(32);
  const hash = pbkdf2Sync(password, salt, hashRounds, 32, 'sha256');
  // The rounds and the length in bits share one number, after the id of SHA-256.
  const stored = ['', 3, hashRounds * 2 ** 32 + 256, salt.toString('base64'), hash.toString('base64')].join('$');
  const users = {
    _meta: { type: 'internalusers', config_version: 2 },
    [username]: { hash: stored, backend_roles: ['admin'] },
  };
  return {
    settings: {
      ...Object.fromEntries([...tlsOf('transport'), ...tlsOf('http')]),
      'plugins.security.ssl.http.enabled': 'true',
      'plugins.security.allow_default_init_securityindex': 'true',
      'plugins.security.restapi.roles_enabled': 'all_access',
      'plugins.security.password.hashing.algorithm': 'pbkdf2',
      'plugins.security.password.hashing.pbkdf2.iterations': String(hashRounds),
    },
    configFiles: { 'opensearch-security/internal_users.yml': JSON.stringify(users) },
  };
}

function ofElasticsearch(): Omit<SinkSecurity, 'access'> {
  return {
    settings: {
      'xpack.security.enabled': 'true',
      'xpack.security.authc.api_key.enabled': 'true',
      'xpack.security.http.ssl.enabled': 'true',
      'xpack.security.http.ssl.certificate': 'cert.pem',
      'xpack.security.http.ssl.key': 'key.pem',
    },
    configFiles: {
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
