import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { Header, mount, Stage, TokenForm } from '../layout/page.tsx';
import { describe } from './describe.ts';
import { QualityMenu } from './quality-menu.tsx';
import { RewindBar } from './rewind-bar.tsx';
import { useRewind } from './use-rewind.ts';
import { useViewing } from './use-viewing.ts';

function WatchPage(): JSX.Element {
  const [video, setVideo] = useState<HTMLVideoElement | null>(null);
  const [muted, setMuted] = useState(false);
  const viewing = useViewing(video);
  const rewind = useRewind(viewing);
  const { webRtc, hls, obstacle, quality, restart } = viewing;
  const playing = hls?.state === 'playing' ? hls : undefined;
  const { status, notice } = describe(viewing);

  // The bar stays while the page changes from one way to another, so that it keeps the focus.
  const hasBar = useRef(false);
  if (['Live', 'Behind live'].includes(status)) hasBar.current = true;
  if (['Offline', 'Cannot play', 'Stopped'].includes(status)) hasBar.current = false;

  const unmute = (): void => {
    if (!video) return;
    video.muted = false;
    void video.play();
  };

  return (
    <main>
      <Header status={status} />
      <Stage notice={notice}>
        {/* biome-ignore lint/a11y/useMediaCaption: a live stream has no caption track */}
        <video
          ref={setVideo}
          playsInline
          controls={!!playing || webRtc?.connection.state === 'connected'}
          onVolumeChange={(event) => setMuted(event.currentTarget.muted)}
        />
      </Stage>
      <TokenForm connection={hls?.state === 'refused' ? hls : webRtc?.connection} />
      {hasBar.current && <RewindBar rewind={rewind} />}
      <div class="controls">
        <p class="facts">{playing?.summary ?? webRtc?.flow?.summary}</p>
        {quality && <QualityMenu quality={quality} />}
        {muted && (playing || webRtc?.hasSound) && (
          <button type="button" onClick={unmute}>
            Turn sound on
          </button>
        )}
        {status === 'Stopped' && (
          <button type="button" name="again" onClick={restart}>
            Watch again
          </button>
        )}
      </div>
      <div aria-live="polite">
        {rewind.remark && <p class="remark">{rewind.remark}</p>}
        {playing && obstacle && (
          <p class="remark" title={obstacle.detail}>
            WebRTC does not work here, so this is HLS, a few seconds later.{' '}
            <button type="button" name="again" onClick={restart}>
              Try WebRTC again
            </button>
          </p>
        )}
      </div>
    </main>
  );
}

mount('Watch', <WatchPage />);
