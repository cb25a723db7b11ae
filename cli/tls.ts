// The certificate for HTTPS, RTMPS and TURN over TLS.

import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { unwatchFile, watchFile } from 'node:fs';
import { createSecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { isCertifiedFor } from '../relay-node/net/certificate.ts';
import { type PemPair, readPemPair } from './pem-files.ts';

const POLL_INTERVAL_MS = 2_000;

type Files = readonly [certificate: string | undefined, key: string | undefined];

export function readTls(files: Files): PemPair | undefined {
  return readPemPair('tls', files, check);
}

/** Calls back when the files have been renewed. Returns the function that stops watching. */
export function watchTls(files: Files, log: Logger, onRenewed: (pair: PemPair) => void): () => void {
  function reread(): void {
    try {
      const pair = readTls(files);
      if (pair) onRenewed(pair);
      log.info('the TLS certificate was read again');
    } catch (error) {
      // A renewal may write one file before the other, and the second prompts another try.
      log.warn({ cause: (error as Error).message }, 'the TLS files changed but cannot be used; the old ones stay');
    }
  }
  const paths = [...new Set(files.filter((file) => file !== undefined))];
  // Polling follows a symbolic link that is pointed at a new file, as certbot's are.
  for (const path of paths) watchFile(path, { interval: POLL_INTERVAL_MS }, reread);
  return () => {
    for (const path of paths) unwatchFile(path, reread);
  };
}

/**
 * What to call the server so that the certificate fits: this address if it can, or else the certificate's one name.
 * Among several, or beside a wildcard, any might be another machine's, and keys would be sent there.
 */
export function hostFor({ certificate }: PemPair, address: string): string {
  const parsed = new X509Certificate(certificate);
  if (parsed.checkIP(address)) return address;
  return /^(?:DNS|IP Address):([\w.:-]+)$/.exec(parsed.subjectAltName ?? '')?.[1] ?? address;
}

export function isFor({ certificate }: PemPair, host: string): boolean {
  return isCertifiedFor(new X509Certificate(certificate), host);
}

function check({ certificate, key }: PemPair): void {
  let parsed: X509Certificate;
  let privateKey: KeyObject;
  if (/ENCRYPTED/.test(key)) throw new Error('the key has a passphrase. Remove that with "openssl pkey"');
  try {
    [parsed, privateKey] = [new X509Certificate(certificate), createPrivateKey(key)];
  } catch {
    throw new Error('they must be a certificate and a private key in PEM form, in that order');
  }
  if (!parsed.checkPrivateKey(privateKey))
    throw new Error('the key does not belong to the first certificate in the file');
  createSecureContext({ cert: certificate, key });
}
