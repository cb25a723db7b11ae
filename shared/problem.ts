// A refusal as HTTP gives it: an RFC 9457 problem.
import type { Refusal, RefusalCode } from './refusal.ts';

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

export interface Problem {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

/** `session` is what the operator can look the refusal up by. */
export function problemOf({ code, reason, message: detail }: Refusal, session?: string): Problem {
  const [status, title, headers] = MAPPINGS[Object.hasOwn(MAPPINGS, code) ? (code as RefusalCode) : 'unknown-method'];
  return {
    status,
    headers: { 'Content-Type': 'application/problem+json', ...headers },
    body: JSON.stringify({ type: 'about:blank', title, status, code, reason, detail, session }),
  };
}
