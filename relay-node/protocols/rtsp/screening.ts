import { parseSession } from './headers.ts';
import { cseqOf, headerOf, type Reply, type RtspRequest } from './message.ts';

const METHODS = [
  'OPTIONS',
  'DESCRIBE',
  'ANNOUNCE',
  'SETUP',
  'PLAY',
  'PAUSE',
  'RECORD',
  'GET_PARAMETER',
  'SET_PARAMETER',
  'TEARDOWN',
];

/** A server's reply to a request that is faulty or changes nothing. Nothing for one that depends on the session. */
export function replyInAnyState(request: RtspRequest, sessionId: string): Reply | undefined {
  const { method } = request;
  if (cseqOf(request) === undefined) return { status: 400, reason: 'CSeq is missing' };
  if (!METHODS.includes(method)) return { status: 501 };
  // ONVIF clients ask for a back channel this way, and ask again without it.
  const required = headerOf(request, 'require');
  if (required) return { status: 551, headers: { Unsupported: /^[\w./, -]+$/.test(required) ? required : undefined } };
  // The connection already says whose request it is, so the header may be left out.
  const session = headerOf(request, 'session');
  if (session && parseSession(session)?.id !== sessionId) return { status: 454 };
  if (method === 'OPTIONS') return { status: 200, headers: { Public: METHODS.join(', ') } };
  // There are no parameters, but clients use both methods as keep-alives.
  return method.endsWith('_PARAMETER') ? { status: 200 } : undefined;
}
