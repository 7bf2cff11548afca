import { chmod, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from './cache.js';
import { runTool } from './tools.js';
import { loopback, type Certificates } from './types.js';

/** A certificate authority made on this machine, and a certificate from it for the loopback address. */
export async function loopbackCertificates(): Promise<Certificates> {
  const dir = await cached('certificates', async (cwd) => {
    const openssl = (line: string): Promise<string> => runTool('openssl', line.split(' '), { cwd });
    await writeFile(join(cwd, 'names.cnf'), `subjectAltName=DNS:localhost,IP:${loopback}\n`);
    await openssl('req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=rowtide-test-ca -keyout ca.key -out ca.pem');
    await openssl('req -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.csr');
    await openssl(
      'x509 -req -in cert.csr -CA ca.pem -CAkey ca.key -set_serial 1 -days 3650 -extfile names.cnf -out cert.pem',
    );
    await chmod(join(cwd, 'key.pem'), 0o600);
  });
  return { ca: join(dir, 'ca.pem'), cert: join(dir, 'cert.pem'), key: join(dir, 'key.pem') };
}
