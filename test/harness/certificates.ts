import { execFileSync } from 'node:child_process';
import { findTool } from '../../scripts/test-tools.ts';

/** A self-signed certificate and its key from OpenSSL, in one PEM text. `key` is `rsa:4096`, `ec` or `ed25519`. */
export function opensslPem(key, names = 'IP:127.0.0.1') {
  const curve = key === 'ec' ? ['-pkeyopt', 'ec_paramgen_curve:prime256v1'] : [];
  // The certificate is as large, and the search for primes takes a fraction of the time.
  const primes = key === 'rsa:4096' ? ['-pkeyopt', 'rsa_keygen_primes:4'] : [];
  const args = [
    'req',
    '-x509',
    '-newkey',
    key,
    ...curve,
    ...primes,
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
