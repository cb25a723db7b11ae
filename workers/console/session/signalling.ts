// The client's side of WHIP and WHEP.
import { ICE_POLICY_HEADER, readIceLinks } from '../../../shared/ice-headers.ts';
import { Failure } from './keep-trying.ts';

export interface Target {
  readonly url: string;
  readonly token: string | undefined;
}

/** The server said no. */
export class Refused extends Failure {
  readonly status: number;

  constructor(status: number, { reason = '', detail }: { reason?: string; detail?: string }) {
    super(detail ?? `The server answered ${status}.`, reason, FINAL_STATUSES.includes(status));
    this.status = status;
  }
}

const REQUEST_TIMEOUT_MS = 10_000;
/** The edge holds a question for a relay that has just gone silent, and answers a later one at once. */
const QUESTION_TIMEOUT_MS = 1_000;
const GONE_STATUSES = [404, 503];
/** Asking again cannot help with these. Others, even a missing codec, may change with the next publisher. */
const FINAL_STATUSES = [400, 401, 403, 404];

export interface Answered {
  readonly answer: string;
  /** The session's URL. */
  readonly location: string;
  readonly ice: Pick<RTCConfiguration, 'iceServers' | 'iceTransportPolicy'>;
}

/** The relay is ICE-lite, so the offer need not wait for candidates. */
export async function postOffer(target: Target, offer: string): Promise<Answered> {
  const response = await request(target, { method: 'POST', body: offer }, { 'Content-Type': 'application/sdp' });
  const { headers } = response;
  const iceServers = readIceLinks(headers.get('Link') ?? '').map(({ url, login }) => ({ urls: url, ...login }));
  const iceTransportPolicy = headers.get(ICE_POLICY_HEADER) === 'relay' ? 'relay' : 'all';
  return {
    answer: await response.text(),
    location: headers.get('Location') ?? '',
    ice: { iceServers, iceTransportPolicy },
  };
}

/**
 * Whether the edge says that the session has ended, or that it has lost its relay. No answer is no such word. A GET would
 * not reach the relay, so this is a PATCH that repeats the offer's ufrag, which changes nothing.
 */
export async function isSessionGone(location: string, offer: string): Promise<boolean> {
  const headers = { 'Content-Type': 'application/trickle-ice-sdpfrag', 'If-Match': '*' };
  const body = `${/^a=ice-ufrag:.*/m.exec(offer)?.[0]}\r\n`;
  const signal = AbortSignal.timeout(QUESTION_TIMEOUT_MS);
  return request({ url: location, token: undefined }, { method: 'PATCH', body, signal }, headers).then(
    () => false,
    (error) => error instanceof Refused && GONE_STATUSES.includes(error.status),
  );
}

/** Works while the page is closing. If it fails, the session expires by itself. */
export async function deleteSession(location: string): Promise<void> {
  const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  await fetch(location, { method: 'DELETE', keepalive: true, signal }).catch(() => {});
}

/** Throws `Refused` for any answer but a success. */
export async function request(
  { url, token }: Target,
  init: RequestInit = {},
  headers: Record<string, string> = {},
): Promise<Response> {
  const authorization: Record<string, string> = token ? { Authorization: `Bearer ${encodeURIComponent(token)}` } : {};
  const signal = init.signal ?? AbortSignal.timeout(REQUEST_TIMEOUT_MS);
  const response = await fetch(url, { ...init, headers: { ...headers, ...authorization }, signal }).catch(() => {
    throw new Error('The server cannot be reached.');
  });
  if (!response.ok) throw new Refused(response.status, await response.json().catch(() => ({})));
  return response;
}
