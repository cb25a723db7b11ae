import { useEffect, useState } from 'preact/hooks';
import { targetFor } from '../layout/page.tsx';
import { type Connection, stayConnected } from '../session/stay-connected.ts';
import { activeTracks, type Flow, useFlow } from '../session/use-flow.ts';
import { play } from './play.ts';
import { type Choice, type Quality, useQuality } from './use-quality.ts';

export interface WebRtc {
  readonly connection: Connection;
  readonly flow: Flow | undefined;
  readonly quality: Quality | undefined;
  readonly hasSound: boolean;
}

export interface WebRtcListener {
  onChange(connection: Connection): void;
  onSlow(): void;
}

/** Plays while it is wanted. It takes the video element only once it is connected. */
export function useWebRtc(
  video: HTMLVideoElement | null,
  isWanted: boolean,
  choice: Choice,
  listener: WebRtcListener,
): WebRtc | undefined {
  const [latest, setLatest] = useState<Connection>();
  const [attempt, setAttempt] = useState(0);
  const connection = isWanted ? (latest ?? { state: 'connecting' }) : undefined;
  const flow = useFlow(connection);
  const quality = useQuality(connection, choice, () => setAttempt((last) => last + 1));
  const peer = connection?.state === 'connected' ? connection.peer : undefined;

  useEffect(() => {
    if (!isWanted) return undefined;
    const closed = new AbortController();
    const onChange = (next: Connection): void => {
      setLatest(next);
      listener.onChange(next);
    };
    void stayConnected({ target: targetFor('whep'), prepare, onChange, onSlow: listener.onSlow }, closed.signal);
    return () => {
      closed.abort();
      setLatest(undefined);
    };
  }, [isWanted, attempt]);

  // A player with a video track stays silent until that has a picture.
  const soundOnly = flow?.started === true && !flow.hasVideo;
  useEffect(() => {
    if (!peer || !video) return;
    video.srcObject = new MediaStream(activeTracks(peer).filter(({ kind }) => kind === 'audio' || !soundOnly));
    void play(video);
  }, [video, peer, soundOnly]);

  const hasSound = !!peer && activeTracks(peer).some(({ kind }) => kind === 'audio');
  return connection && { connection, flow, quality, hasSound };
}

function prepare(peer: RTCPeerConnection): void {
  for (const kind of ['video', 'audio']) peer.addTransceiver(kind, { direction: 'recvonly' });
}
