import { z } from 'zod';

export const actionSchema = z.enum(['publish', 'play']);
export type Action = z.infer<typeof actionSchema>;

/** The name of each action's protocol in WebRTC, which is also the first segment of its URL. */
export const WEBRTC_PROTOCOLS = { publish: 'whip', play: 'whep' } as const;

/** The method of a session that the configuration itself asks for: an origin's, or that of a port for MPEG-TS. */
export const CONFIGURED = 'configuration';

export const MAX_SUBJECT_LENGTH = 128;

/** How a session was admitted. Its relay keeps this, so that the edge can judge it again without storing sessions. */
export const grantSchema = z.object({
  method: z.string().max(64).describe('"open", "token", "jwt", "signed-policy", or "configuration" for an input'),
  subject: z.string().max(MAX_SUBJECT_LENGTH).optional().describe('The id of the token, or the "sub" of the JWT'),
  vhost: z.string().max(128),
  app: z.string().max(128).describe('Whose rules admitted it. A redirect does not change this'),
  address: z.string().max(64).describe('Where its request came from'),
  admittedAt: z.iso.datetime(),
  endsAt: z.iso.datetime().optional().describe('Set by a signed policy or an admission webhook'),
  canSend: z.boolean().optional().describe('True of a viewer that may send to the publisher on data channels'),
});
export type Grant = z.infer<typeof grantSchema>;
