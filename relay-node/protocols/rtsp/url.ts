// RTSP's URLs are joined as text. Cameras and clients put a control path after the query, where RFC 3986 would drop it.
import { MalformedError, unlessMalformed } from '../malformed.ts';

const DEFAULT_PORTS: Readonly<Record<string, number>> = { 'rtsp:': 554, 'rtsps:': 322 };
const MAX_TARGET_LENGTH = 4096;
const ORIGIN = /^(rtsp[su]?:\/\/)(?:[^/?]*@)?([^/?]*)/i;

/** One character to a byte, like the headers that they go into. */
export interface Credentials {
  readonly username: string;
  readonly password: string;
}

/** Where to pull from. */
export interface RtspTarget {
  /** Without the credentials. */
  readonly url: string;
  /** A name or an address, without brackets. */
  readonly host: string;
  readonly port: number;
  /** Whether the connection must be TLS. */
  readonly secure: boolean;
  readonly credentials: Credentials | undefined;
}

/** Throws a `MalformedError`, which does not repeat the URL. */
export function parseTarget(text: string): RtspTarget {
  // A bare "#" is most likely part of a password, the start of which would be taken for a port.
  const url = text.length <= MAX_TARGET_LENGTH && !text.includes('#') && URL.canParse(text) ? new URL(text) : undefined;
  const defaultPort = url && DEFAULT_PORTS[url.protocol];
  if (!url?.hostname || !defaultPort) {
    throw new MalformedError(
      'the URL is not rtsp[s]://[user:password@]host[:port]/path, with any "#/?" in the password percent-encoded',
    );
  }
  const credentials = { username: percentDecode(url.username), password: percentDecode(url.password) };
  return {
    url: `${url.protocol}//${url.host}${url.pathname}${url.search}`,
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: url.port ? Number(url.port) : defaultPort,
    secure: url.protocol === 'rtsps:',
    credentials: url.username || url.password ? credentials : undefined,
  };
}

/** Our credentials follow only to the same host, and never out of TLS. */
export function redirectTarget(from: RtspTarget, location: string): RtspTarget | undefined {
  const escaped = escapeUrl(location);
  const to = unlessMalformed(() => parseTarget(escaped.startsWith('/') ? originOf(from.url) + escaped : escaped));
  const trusted = to?.host === from.host && (to.secure || !from.secure);
  return trusted ? { ...to, credentials: to.credentials ?? from.credentials } : to;
}

export function isAbsolute(url: string): boolean {
  return ORIGIN.test(url);
}

/** A peer's URL, without credentials and fit for a request line or a header. */
export function cleanUrl(url: string): string {
  return escapeUrl(url.replace(ORIGIN, '$1$2'));
}

/** What controls are relative to (RFC 2326 §C.1.1), and the URL of the whole presentation. */
export function baseUrl(
  requestUrl: string,
  contentBase: string | undefined,
  sessionControl: string | undefined,
): string {
  const absolute = [sessionControl, contentBase].find((url) => url !== undefined && isAbsolute(url));
  if (absolute) return cleanUrl(absolute);
  return contentBase?.startsWith('/') ? originOf(requestUrl) + escapeUrl(contentBase) : requestUrl;
}

export function controlUrl(base: string, control: string | undefined): string {
  if (!control || control === '*') return base;
  // Cameras name an address that only they know, or none.
  if (isAbsolute(control)) return originOf(base) + escapeUrl(control.replace(ORIGIN, ''));
  if (control.startsWith('?')) return base + escapeUrl(control);
  return `${base.replace(/\/$/, '')}/${escapeUrl(control.replace(/^\//, ''))}`;
}

/**
 * The position of the control that a peer's URL names, or -1. Peers put a control after the query or before it, and
 * may call the host something else. Where one control ends another, the longer counts.
 */
export function findControl(url: string, controls: readonly (string | undefined)[]): number {
  const tails = controls.map((control) => (control && control !== '*' ? tailOf(control) : ''));
  const whole = tailOf(url);
  for (const form of [whole, tailOf(withoutQuery(whole))]) {
    const lengths = tails.map((tail) => (tail && form.endsWith(tail) ? tail.length : 0));
    const longest = Math.max(0, ...lengths);
    if (longest > 0) return lengths.indexOf(longest);
  }
  return controls.length === 1 ? 0 : -1;
}

export function withoutQuery(url: string): string {
  return url.split('?', 1).join();
}

export function percentEncode(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

function tailOf(url: string): string {
  return `/${escapeUrl(url.replace(ORIGIN, '').replace(/^\/|\/$/g, ''))}`;
}

function originOf(url: string): string {
  return ORIGIN.exec(url)?.[0] ?? '';
}

function escapeUrl(url: string): string {
  return url.replace(/[^!-~]/g, percentEncode);
}

/** A "%" that begins no escape stands for itself, as in a password that was typed in as it is. */
function percentDecode(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}
