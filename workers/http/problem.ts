import { Refusal, type RefusalCode } from '../../shared/refusal.ts';

import { describeError, log } from '../log.ts';

type Mapping = readonly [status: number, title: string, headers?: Record<string, string>];

const RETRY = { 'Retry-After': '2' };

const MAPPINGS: Record<RefusalCode, Mapping> = {
  'bad-request': [400, 'Bad Request'],
  'bad-sdp': [400, 'Bad Request'],
  unauthorized: [401, 'Unauthorized', { 'WWW-Authenticate': 'Bearer realm="millrace"' }],
  forbidden: [403, 'Forbidden'],
  'not-found': [404, 'Not Found'],
  'method-not-allowed': [405, 'Method Not Allowed'],
  'name-taken': [409, 'Conflict'],
  'not-publishing': [409, 'Conflict', RETRY],
  'other-relay': [409, 'Conflict'],
  conflict: [409, 'Conflict'],
  'bad-range': [416, 'Range Not Satisfiable'],
  'stale-etag': [412, 'Precondition Failed'],
  'too-large': [413, 'Content Too Large'],
  'wrong-media-type': [415, 'Unsupported Media Type'],
  'no-usable-track': [422, 'Unprocessable Content'],
  'etag-required': [428, 'Precondition Required'],
  'too-many': [429, 'Too Many Requests', { 'Retry-After': '60' }],
  internal: [500, 'Internal Server Error'],
  'unknown-method': [502, 'Bad Gateway'],
  'no-capacity': [503, 'Service Unavailable', RETRY],
  'relay-unreachable': [503, 'Service Unavailable', RETRY],
  'access-check-failed': [503, 'Service Unavailable', RETRY],
  'not-configured': [503, 'Service Unavailable'],
};

/** Only a refusal's own words reach the client. Any other error goes to the log. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  log('error', 'a request failed', { cause: describeError(error) });
  return new Refusal('internal', "The edge failed. The cause is in the edge's log.");
}

export function statusOf(refusal: Refusal): number {
  return mappingOf(refusal)[0];
}

/** An RFC 9457 problem. `session` is what the operator can look the refusal up by. */
export function problemResponse(error: unknown, session?: string): Response {
  const refusal = asRefusal(error);
  const { code, reason, message: detail } = refusal;
  const [status, title, headers] = mappingOf(refusal);
  return new Response(JSON.stringify({ type: 'about:blank', title, status, code, reason, detail, session }), {
    status,
    headers: { 'Content-Type': 'application/problem+json', ...headers },
  });
}

function mappingOf({ code }: Refusal): Mapping {
  return MAPPINGS[Object.hasOwn(MAPPINGS, code) ? (code as RefusalCode) : 'unknown-method'];
}
