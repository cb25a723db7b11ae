// The ways by which a WebRTC client may reach its relay.
import { z } from 'zod';

export const TRANSPORTS = ['udp', 'tcp', 'relay', 'udptcp', 'all'] as const;
export type Transport = (typeof TRANSPORTS)[number];

export const transportSchema = z.enum(TRANSPORTS, `must be one of "${TRANSPORTS.join('", "')}"`);
/** Without the relay's TURN server, since some clients use nothing else once they are told of one. */
export const DEFAULT_TRANSPORT: Transport = 'udptcp';

export function wantsTurn(transport: Transport): boolean {
  return transport === 'relay' || transport === 'all';
}

/** What the edge asks of a relay for one session. */
export const waysRequestSchema = z.object({
  transport: transportSchema,
  /** The client is told of another TURN server, whose packets reach the relay as any UDP does. */
  hasOtherTurn: z.boolean(),
});
export type WaysRequest = z.infer<typeof waysRequestSchema>;

/** They go into headers as they are. */
export const turnUrlsSchema = z.array(z.string().regex(/^turns?:[\w.:[\]?=-]{1,300}$/)).max(32);
const loginText = z.string().regex(/^[ -~]{1,256}$/);

/** A login to a relay's own TURN server. */
export const turnLoginSchema = z.object({ urls: turnUrlsSchema, username: loginText, credential: loginText });
export type TurnLogin = z.infer<typeof turnLoginSchema>;
