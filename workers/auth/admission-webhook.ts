// Asks the operator's own server. Request and reply extend those of OvenMediaEngine's "opening".
import { z } from 'zod';
import type { AdmissionWebhookSettings } from '../../shared/config/app.ts';
import { describeIssues } from '../../shared/describe-issues.ts';
import type { Grant } from '../../shared/grant.ts';
import { Refusal } from '../../shared/refusal.ts';
import { joinPath, nameSchema, type StreamAddress } from '../../shared/stream-path.ts';
import { CallFailure, callOut } from '../http/call-out.ts';
import { originWithPort } from '../http/request.ts';
import { signatureHeaders } from '../http/webhook-signature.ts';
import type { Attempt } from './attempt.ts';

import { signLikeOme } from './signed-policy.ts';

const MAX_REASON_LENGTH = 200;

const replySchema = z.object({
  allowed: z.boolean(),
  new_url: z.string().nullish(),
  /** Milliseconds; 0 for no limit. */
  lifetime: z.number().min(0).nullish(),
  reason: z.string().nullish(),
  can_send: z.boolean().nullish(),
});

export interface Verdict {
  readonly address: StreamAddress;
  readonly endsAtMs: number | undefined;
  /** If it says, that overrides the credential. */
  readonly canSend: boolean | undefined;
}

/** Anything but a clear yes is a `Refusal`. */
export async function askAdmissionWebhook(
  { url: webhookUrl, secret, timeoutMs }: AdmissionWebhookSettings,
  { action, protocol, url, token, client, sessionId }: Attempt & { sessionId: string },
  asked: StreamAddress,
  credential: Pick<Grant, 'method' | 'subject'>,
): Promise<Verdict> {
  const streamUrl = `${originWithPort(url)}/${asked.app}/${asked.stream}${url.search}`;
  const body = JSON.stringify({
    session: sessionId,
    action,
    protocol,
    path: joinPath(asked),
    ...asked,
    token: token ?? null,
    credential,
    parameters: Object.fromEntries(url.searchParams),
    client: {
      address: client.peerAddress,
      port: client.port ?? 0,
      real_ip: client.address,
      user_agent: client.userAgent,
    },
    request: {
      direction: action === 'publish' ? 'incoming' : 'outgoing',
      protocol:
        protocol === 'hls' ? 'llhls' : ['srt', 'rtmp', 'rtsp', 'dash', 'flv'].includes(protocol) ? protocol : 'webrtc',
      status: 'opening',
      url: streamUrl,
      time: new Date().toISOString(),
    },
  });
  const headers = {
    ...(await signatureHeaders(secret, sessionId, body)),
    'X-OME-Signature': await signLikeOme(secret, body),
  };
  const text = await callOut(webhookUrl, { timeoutMs, body, headers }).catch((error: unknown) => {
    if (!(error instanceof CallFailure)) throw error;
    // How the hooks of nginx-rtmp and MediaMTX say no.
    throw error.status === 401 || error.status === 403 ? denied(`status ${error.status}`) : failed(error.message);
  });

  const { allowed, new_url, lifetime, reason, can_send } = readReply(text);
  if (!allowed) throw denied(reason);
  return {
    address: new_url ? renamed(asked, URL.parse(new_url, streamUrl)) : asked,
    endsAtMs: lifetime ? Date.now() + lifetime : undefined,
    canSend: can_send ?? undefined,
  };
}

function readReply(text: string): z.infer<typeof replySchema> {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw failed('did not answer with JSON');
  }
  const { data, error } = replySchema.safeParse(json);
  if (error) throw failed(`gave a wrong answer (${describeIssues(error)})`);
  return data;
}

/** Only the path counts: a webhook cannot move a session to another virtual host. */
function renamed({ vhost }: StreamAddress, url: URL | null): StreamAddress {
  const [, app = '', stream = '', ...rest] = url?.pathname.split('/') ?? [];
  if (rest.length === 0 && [app, stream].every((name) => nameSchema.safeParse(name).success))
    return { vhost, app, stream };
  throw failed('gave a new_url whose path is not /app/stream');
}

function denied(reason: string | null | undefined): Refusal {
  const said = reason ? `: ${JSON.stringify(reason.slice(0, MAX_REASON_LENGTH))}` : '';
  return new Refusal('forbidden', `The admission webhook said no${said}.`, 'webhook-denied');
}

function failed(how: string): Refusal {
  return new Refusal('access-check-failed', `The admission webhook ${how}, so nobody is let in.`, 'webhook-failed');
}
