import { deleteSession, isSessionGone, postOffer, Refused, type Target } from './signalling.ts';
import { watchForSilence } from './silence.ts';

export type Connection =
  | { readonly state: 'connecting' }
  | { readonly state: 'connected'; readonly peer: RTCPeerConnection; readonly location: string }
  /** `reason` is the server's, if it was the server that refused. */
  | { readonly state: 'retrying' | 'refused'; readonly reason: string; readonly detail: string };

export interface ConnectionOptions {
  readonly target: Target;
  /** Adds the transceivers to a new peer connection. */
  prepare(peer: RTCPeerConnection): void | Promise<void>;
  onChange(connection: Connection): void;
}

const CONNECT_TIMEOUT_MS = 10_000;
/** A connection that is interrupted often heals by itself. */
const DISCONNECT_GRACE_MS = 3_000;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 3_000;
/** Asking again cannot help with these. Others, even a missing codec, may change with the next publisher. */
const FINAL_STATUSES = [400, 401, 403, 404];

/** Connects, and connects again whenever that ends, until `signal` aborts or the server refuses for good. */
export async function stayConnected(options: ConnectionOptions, signal: AbortSignal): Promise<void> {
  let retryMs = FIRST_RETRY_MS;
  const report = (connection: Connection): void => {
    if (connection.state === 'connected') retryMs = FIRST_RETRY_MS;
    if (!signal.aborted) options.onChange(connection);
  };
  report({ state: 'connecting' });
  while (!signal.aborted) {
    try {
      report({ state: 'retrying', reason: '', detail: await runSession({ ...options, onChange: report }, signal) });
    } catch (error) {
      const refused = error instanceof Refused ? error : undefined;
      const final = refused !== undefined && FINAL_STATUSES.includes(refused.status);
      report({
        state: final ? 'refused' : 'retrying',
        reason: refused?.reason ?? '',
        detail: (error as Error).message,
      });
      if (final) return;
    }
    await new Promise((resolve) => setTimeout(resolve, retryMs * (0.75 + Math.random() / 2)));
    retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
  }
}

/** Returns why the session ended. */
async function runSession({ target, prepare, onChange }: ConnectionOptions, signal: AbortSignal): Promise<string> {
  if (!('RTCPeerConnection' in window)) throw new Error('This browser has no WebRTC, or has it turned off.');
  const peer = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
  const finished = new AbortController();
  let location: string | undefined;
  const release = async (): Promise<void> => {
    peer.close();
    if (location) await deleteSession(location);
  };
  window.addEventListener('pagehide', release, { signal: finished.signal });
  try {
    await prepare(peer);
    // A browser decodes Opus in stereo only if its own offer asks for it.
    const sdp = (await peer.createOffer()).sdp?.replace(/^a=fmtp:(?!.*stereo).*useinbandfec=1/gm, '$&;stereo=1') ?? '';
    const session = await postOffer(target, sdp);
    location = session.location;
    // Which TURN server to use is known only now, and a peer gathers as soon as it has its own description.
    peer.setConfiguration({ ...peer.getConfiguration(), ...session.ice });
    await peer.setLocalDescription({ type: 'offer', sdp });
    await peer.setRemoteDescription({ type: 'answer', sdp: session.answer });
    return await untilEnded(peer, AbortSignal.any([signal, finished.signal]), {
      onConnected: () => onChange({ state: 'connected', peer, location: session.location }),
      isGone: () => isSessionGone(session.location, sdp),
    });
  } finally {
    finished.abort();
    void release();
  }
}

function untilEnded(
  peer: RTCPeerConnection,
  signal: AbortSignal,
  { onConnected, isGone }: { onConnected(): void; isGone(): Promise<boolean> },
): Promise<string> {
  const unreachable =
    "The server answered, but no media gets through. A firewall may block the relay's ports, or its --public-ip may be wrong.";
  const lost = 'The connection was lost.';
  return new Promise((resolve) => {
    let reason = unreachable;
    let timer = setTimeout(() => resolve(reason), CONNECT_TIMEOUT_MS);
    peer.onconnectionstatechange = () => {
      const state = peer.connectionState;
      if (state === 'failed' || state === 'closed') resolve(reason);
      if (state === 'disconnected') timer = setTimeout(() => resolve(reason), DISCONNECT_GRACE_MS);
      if (state !== 'connected') return;
      clearTimeout(timer);
      reason = lost;
      onConnected();
    };
    // Silence may be this browser's own network, which often heals. A relay that the edge has lost as well will not.
    void watchForSilence(
      peer,
      async () => {
        if (await isGone()) resolve(lost);
      },
      signal,
    );
    // The relay's close_notify shows only on the DTLS transport.
    const dtls = peer.getReceivers().find(({ transport }) => transport)?.transport;
    dtls?.addEventListener('statechange', () => dtls.state === 'closed' && resolve('The server ended the session.'));
    window.addEventListener('pagehide', () => resolve(lost), { signal });
    if (signal.aborted) resolve('');
    signal.addEventListener('abort', () => resolve(''));
  });
}
