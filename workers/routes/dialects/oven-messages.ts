// The messages of OvenMediaEngine's WebSocket signalling.
import { z } from 'zod';
import type { IceServer } from '../../../shared/ice-servers.ts';
import { MAX_LAYER_NAME_LENGTH } from '../../../shared/layers.ts';
import { MAX_SDP_BYTES } from '../../../shared/link.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { statusOf } from '../../http/problem.ts';
import { validate } from '../../http/validate.ts';

/** An answer, with room for JSON's escapes. */
const MAX_MESSAGE_LENGTH = MAX_SDP_BYTES + 8 * 1024;

/** Each repeats the offer's `id`, which is not read: a socket has one session. */
const commandSchema = z.discriminatedUnion('command', [
  z.object({ command: z.literal(['request_offer', 'candidate', 'stop', 'pong']) }),
  z.object({ command: z.literal('answer'), sdp: z.object({ sdp: z.string().max(MAX_SDP_BYTES) }) }),
  z.object({
    command: z.literal('change_rendition'),
    rendition_name: z.string().min(1).max(MAX_LAYER_NAME_LENGTH).optional(),
    auto: z.boolean().optional(),
  }),
]);
export type Command = z.infer<typeof commandSchema>;

export function readCommand(data: unknown): Command {
  if (typeof data !== 'string') throw new Refusal('bad-request', 'Send JSON as text, not as binary.');
  if (data.length > MAX_MESSAGE_LENGTH)
    throw new Refusal('too-large', `The message is over the limit of ${MAX_MESSAGE_LENGTH} characters.`);
  let json: unknown;
  try {
    json = JSON.parse(data);
  } catch {
    throw new Refusal('bad-request', 'The message is not JSON. Begin with {"command":"request_offer"}.');
  }
  return validate(commandSchema, json);
}

export function offerMessage(sessionId: string, sdp: string, servers: readonly IceServer[]): object {
  const lines = new Set(sdp.match(/(?<=^a=)candidate:.*/gm));
  return {
    command: 'offer',
    // Clients take it for a positive 32-bit number.
    id: 1 + Number.parseInt(sessionId.slice(0, 7), 16),
    peer_id: 0,
    code: 200,
    sdp: { type: 'offer', sdp },
    candidates: Array.from(lines, (candidate) => ({ candidate, sdpMLineIndex: 0 })),
    ...iceServerFields(servers),
    session: sessionId,
  };
}

/** `session` is what the operator can look the refusal up by. */
export function errorMessage(refusal: Refusal, session?: string): object {
  return { code: statusOf(refusal), error: refusal.message, reason: refusal.reason, session };
}

export function endMessage(reason: string, session?: string): object {
  return { code: 410, error: `The session has ended: ${reason}.`, reason, session };
}

/**
 * OvenPlayer reads either spelling, and OvenLiveKit only the second. Any list makes them use nothing but TURN, so one
 * without a TURN server would cut them off.
 */
function iceServerFields(servers: readonly IceServer[]): object {
  if (!servers.some(({ url }) => url.startsWith('turn'))) return {};
  const spelled = (name: string): object[] =>
    servers.map(({ url, login }) => ({ urls: [url], [name]: login?.username, credential: login?.credential }));
  return { iceServers: spelled('username'), ice_servers: spelled('user_name') };
}
