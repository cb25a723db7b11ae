import { execFileSync } from 'node:child_process';
import { findTool } from '../../scripts/test-tools.ts';

/** A self-signed certificate and its key from OpenSSL, in one PEM text. `key` is `rsa:4096`, `ec` or `ed25519`. */
export function opensslPem(key, names = 'IP:127.0.0.1') {
  const curve = key === 'ec' ? ['-pkeyopt', 'ec_paramgen_curve:prime256v1'] : [];
  const args = [
    'req',
    '-x509',
    '-newkey',
    key,
    ...curve,
    '-nodes',
    '-subj',
    '/CN=test',
    '-addext',
    `subjectAltName=${names}`,
    '-keyout',
    '-',
  ];
  return execFileSync(findTool('openssl'), args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] });
}
