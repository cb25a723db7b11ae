import { Failure, type Interruption, keepTrying } from './keep-trying.ts';
import { deleteSession, isSessionGone, postOffer, type Target } from './signalling.ts';
import { watchForSilence } from './silence.ts';

export type Connection =
  | { readonly state: 'connecting' }
  | { readonly state: 'connected'; readonly peer: RTCPeerConnection; readonly location: string }
  | Interruption;

export interface ConnectionOptions {
  readonly target: Target;
  /** Adds the transceivers to a new peer connection. */
  prepare(peer: RTCPeerConnection): void | Promise<void>;
  onChange(connection: Connection): void;
  /** The server has answered, and the connection is taking long. It may still be made. */
  onSlow?(): void;
}

const CONNECT_TIMEOUT_MS = 10_000;
/** Enough for TURN over TLS on a mobile network. */
const SLOW_MS = 4_000;
/** A connection that is interrupted often heals by itself. */
const DISCONNECT_GRACE_MS = 3_000;

/** Connects, and connects again whenever that ends, until `signal` aborts or the server refuses for good. */
export function stayConnected(options: ConnectionOptions, signal: AbortSignal): Promise<void> {
  options.onChange({ state: 'connecting' });
  const attempt = (onSuccess: () => void): Promise<Failure> => {
    const onChange = (connection: Connection): void => {
      onSuccess();
      if (!signal.aborted) options.onChange(connection);
    };
    return runSession({ ...options, onChange }, signal);
  };
  return keepTrying(attempt, options.onChange, signal);
}

/** Returns why the session ended. */
async function runSession(
  { target, prepare, onChange, onSlow }: ConnectionOptions,
  signal: AbortSignal,
): Promise<Failure> {
  if (!window.RTCPeerConnection) return new Failure('This browser has no WebRTC, or has it turned off.', 'no-webrtc');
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
      onSlow,
    });
  } catch (error) {
    // The peer connection's own, as when it cannot use the answer.
    throw error instanceof DOMException ? new Failure(error.message, 'no-webrtc') : error;
  } finally {
    finished.abort();
    void release();
  }
}

function untilEnded(
  peer: RTCPeerConnection,
  signal: AbortSignal,
  { onConnected, isGone, onSlow }: { onConnected(): void; isGone(): Promise<boolean>; onSlow?(): void },
): Promise<Failure> {
  const unreachable = new Failure(
    "The server answered, but no media gets through. A firewall may block the relay's ports, or its --public-ip may be wrong.",
    'ice-timeout',
  );
  const lost = new Failure('The connection was lost.');
  return new Promise((resolve) => {
    let reason = unreachable;
    let timer = setTimeout(() => resolve(reason), CONNECT_TIMEOUT_MS);
    setTimeout(() => reason === unreachable && !signal.aborted && onSlow?.(), SLOW_MS);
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
    dtls?.addEventListener(
      'statechange',
      () => dtls.state === 'closed' && resolve(new Failure('The server ended the session.')),
    );
    window.addEventListener('pagehide', () => resolve(lost), { signal });
    if (signal.aborted) resolve(lost);
    signal.addEventListener('abort', () => resolve(lost));
  });
}
