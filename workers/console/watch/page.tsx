import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { Header, mount, type Notice, Stage, TokenForm, targetFor } from '../layout/page.tsx';
import { type Connection, stayConnected } from '../session/stay-connected.ts';
import { activeTracks, type Flow, useFlow } from '../session/use-flow.ts';
import { QualityMenu } from './quality-menu.tsx';
import { useQuality } from './use-quality.ts';

const OFFLINE = {
  status: 'Offline',
  notice: { title: 'Nobody is publishing', detail: 'Playback starts by itself when the stream does.' },
};

function WatchPage(): JSX.Element {
  const video = useRef<HTMLVideoElement>(null);
  const [connection, setConnection] = useState<Connection>({ state: 'connecting' });
  const [muted, setMuted] = useState(false);
  const [attempt, setAttempt] = useState(0);
  const flow = useFlow(connection);
  const quality = useQuality(connection, () => setAttempt((last) => last + 1));
  const peer = connection.state === 'connected' ? connection.peer : undefined;
  const tracks = peer ? activeTracks(peer) : [];

  useEffect(() => {
    const closed = new AbortController();
    void stayConnected({ target: targetFor('whep'), prepare: receiveBoth, onChange: setConnection }, closed.signal);
    return () => closed.abort();
  }, [attempt]);

  // A player with a video track stays silent until that has a picture.
  const soundOnly = flow?.started === true && !flow.hasVideo;
  useEffect(() => {
    const wanted = peer && activeTracks(peer).filter(({ kind }) => kind === 'audio' || !soundOnly);
    if (wanted && video.current) void play(video.current, new MediaStream(wanted));
  }, [peer, soundOnly]);

  const unmute = (): void => {
    if (!video.current) return;
    video.current.muted = false;
    void video.current.play();
  };

  const { status, notice } = describe(connection, flow);
  return (
    <main>
      <Header status={status} />
      <Stage notice={notice}>
        {/* biome-ignore lint/a11y/useMediaCaption: a live WebRTC stream has no caption track */}
        <video
          ref={video}
          playsInline
          controls={!!peer}
          onVolumeChange={(event) => setMuted(event.currentTarget.muted)}
        />
      </Stage>
      <TokenForm connection={connection} />
      <div class="controls">
        <p class="facts">{flow?.summary}</p>
        {quality && <QualityMenu quality={quality} />}
        {muted && tracks.some(({ kind }) => kind === 'audio') && (
          <button type="button" onClick={unmute}>
            Turn sound on
          </button>
        )}
      </div>
    </main>
  );
}

function receiveBoth(peer: RTCPeerConnection): void {
  for (const kind of ['video', 'audio']) peer.addTransceiver(kind, { direction: 'recvonly' });
}

/** With sound if the browser allows that before a click, and otherwise without. */
async function play(video: HTMLVideoElement, stream: MediaStream): Promise<void> {
  video.srcObject = stream;
  try {
    await video.play();
  } catch (error) {
    if ((error as Error).name !== 'NotAllowedError') return;
    video.muted = true;
    // If even this is refused, the player's own button remains.
    await video.play().catch(() => {});
  }
}

function describe(connection: Connection, flow: Flow | undefined): { status: string; notice?: Notice } {
  if (connection.state === 'connecting') return { status: 'Connecting', notice: { title: 'Connecting…' } };
  if (connection.state === 'connected') return describeFlow(flow);
  const { state, reason, detail } = connection;
  if (reason === 'not-publishing') return OFFLINE;
  if (state === 'refused' || reason === 'no-usable-track')
    return { status: 'Cannot play', notice: { title: 'Cannot play', detail } };
  return { status: 'Reconnecting', notice: { title: 'Reconnecting…', detail } };
}

function describeFlow(flow: Flow | undefined): { status: string; notice?: Notice } {
  if (flow && !flow.started) return OFFLINE;
  if (flow?.stalled) {
    return {
      status: 'Waiting',
      notice: { title: 'The publisher has stopped sending', detail: 'Playback resumes when it is back.' },
    };
  }
  if (flow?.awaitingPicture) {
    const detail = 'The picture starts at the next one. A shorter keyframe interval in the encoder shortens this wait.';
    return { status: 'Live', notice: { title: 'Waiting for a keyframe', detail } };
  }
  if (!flow) return { status: 'Connected' };
  return { status: 'Live', notice: flow.hasVideo ? undefined : { title: 'Audio only' } };
}

mount('Watch', <WatchPage />);
