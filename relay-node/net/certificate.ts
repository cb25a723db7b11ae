import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';

/** `host` is a name or an address. */
export function isCertifiedFor(certificate: X509Certificate, host: string): boolean {
  return (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)) !== undefined;
}
