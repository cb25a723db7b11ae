import { Refusal, type RefusalCode } from '../../shared/refusal.ts';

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
  'stale-etag': [412, 'Precondition Failed'],
  'too-large': [413, 'Content Too Large'],
  'wrong-media-type': [415, 'Unsupported Media Type'],
  'no-usable-track': [422, 'Unprocessable Content'],
  'etag-required': [428, 'Precondition Required'],
  internal: [500, 'Internal Server Error'],
  'unknown-method': [502, 'Bad Gateway'],
  'no-capacity': [503, 'Service Unavailable', RETRY],
  'relay-unreachable': [503, 'Service Unavailable', RETRY],
  'not-configured': [503, 'Service Unavailable'],
};

/** An RFC 9457 problem. Only a refusal's own words reach the client; any other error goes to the log. */
export function problemResponse(error: unknown): Response {
  if (!(error instanceof Refusal)) {
    console.error(error);
    return problemResponse(new Refusal('internal', "The edge failed. The cause is in the edge's log."));
  }
  const { code, message: detail } = error;
  const known = Object.hasOwn(MAPPINGS, code) ? (code as RefusalCode) : 'unknown-method';
  const [status, title, headers] = MAPPINGS[known];
  return new Response(JSON.stringify({ type: 'about:blank', title, status, code, detail }), {
    status,
    headers: { 'Content-Type': 'application/problem+json', ...headers },
  });
}
