// Where a viewer is sent to reach this relay.

import type { X509Certificate } from 'node:crypto';
import type { HttpViewing } from '../../../shared/http-play.ts';
import { hostAndPort, isLoopback, withoutBrackets } from '../../net/addresses.ts';
import { isCertifiedFor } from '../../net/certificate.ts';

export interface Whereabouts {
  /** The operator's word, which is final. */
  readonly publicUrl: string | undefined;
  /** The addresses that it listens on. Empty for all. */
  readonly bound: readonly string[];
  /** As advertised for media, best first. */
  readonly advertised: readonly string[];
  /** The edge is on this machine, so whatever name leads there leads here. */
  readonly isBesideEdge: boolean;
  readonly port: number;
  readonly secure: { readonly port: number; readonly certificate: X509Certificate } | undefined;
}

/** A viewer that came to the edge over TLS stays on TLS, if the certificate has a name that leads here. */
export function baseUrlFor(edge: HttpViewing['edge'], whereabouts: Whereabouts): string {
  const { publicUrl, bound, advertised, isBesideEdge, port, secure } = whereabouts;
  if (publicUrl) return publicUrl.replace(/\/+$/, '');
  const asked = isBesideEdge && /^[\w.:[\]-]+$/.test(edge.hostname) ? [withoutBrackets(edge.hostname)] : [];
  if (edge.isSecure && secure) {
    const { certificate } = secure;
    // Among several names, or beside a wildcard, any might be another machine's, and tickets would be sent there.
    const soleName = /^DNS:([\w.-]+)$/.exec(certificate.subjectAltName ?? '')?.slice(1) ?? [];
    const host = [...asked, ...soleName, ...advertised].find((name) => isCertifiedFor(certificate, name));
    if (host) return `https://${hostAndPort(host, secure.port)}`;
  }
  const own = bound.find((host) => !isLoopback(host)) ?? bound[0];
  const candidates = own && isLoopback(own) ? [own] : [...asked, own, ...advertised];
  return `http://${hostAndPort(candidates.find((host) => host !== undefined) ?? '127.0.0.1', port)}`;
}
