// Which way the page plays: by WebRTC, by live HLS where that fails, or from the past.
import { useEffect, useMemo, useState } from 'preact/hooks';
import type { Interruption } from '../session/keep-trying.ts';
import { type Plan, type Playback, useHls } from './hls/use-hls.ts';
import { AUTOMATIC, type Choice, type Quality } from './use-quality.ts';
import { useWebRtc, type WebRtc } from './use-webrtc.ts';

export interface Viewing {
  readonly webRtc: WebRtc | undefined;
  readonly hls: Playback | undefined;
  /** Why WebRTC was given up. */
  readonly obstacle: Interruption | undefined;
  readonly past: Plan | undefined;
  readonly quality: Quality | undefined;
  /** Without a plan, it goes back to the live stream. */
  setPast(plan: Plan | undefined): void;
  /** As if the page had been loaded again. */
  restart(): void;
}

/** WebRTC's failures that HLS may not share. A bad token or an absent stream would stop both. */
const OBSTACLES = ['no-webrtc', 'ice-timeout', 'no-usable-track', 'cannot-transcode', 'protocol-denied'];
/** Trying WebRTC again would not help. At a limit, it would take the one place that HLS is waiting for. */
const NO_FAULT_OF_HLS = ['kicked', 'token-in-use', 'viewer-limit'];
const QUERY = new URLSearchParams(location.search);
const IS_HLS_FORCED = QUERY.get('via') === 'hls';

export function useViewing(video: HTMLVideoElement | null): Viewing {
  const [past, setPast] = useState<Plan>();
  const [obstacle, setObstacle] = useState<Interruption>();
  const [isSlow, setSlow] = useState(false);
  const [hasHlsFailed, setHlsFailed] = useState(false);
  const [round, setRound] = useState(0);
  const choice = useState<string>();

  // While it is only slow, both are tried, and WebRTC takes over if it connects after all.
  const webRtc = useWebRtc(video, !IS_HLS_FORCED && !past && (!obstacle || hasHlsFailed), choice, {
    onSlow: () => setSlow(true),
    onChange(connection) {
      setSlow(false);
      if (connection.state === 'connecting') return;
      setObstacle(connection.state !== 'connected' && OBSTACLES.includes(connection.reason) ? connection : undefined);
    },
  });
  const live = useMemo((): Plan => ({ origin: 'live' }), [round]);
  const hls = useHls(video, past ?? (IS_HLS_FORCED || obstacle || isSlow ? live : undefined));

  // With neither working, both keep trying.
  useEffect(() => {
    if (!hls || hls.state === 'playing') setHlsFailed(false);
    else if (hls.state !== 'connecting' && !past && !NO_FAULT_OF_HLS.includes(hls.reason)) setHlsFailed(true);
  }, [hls]);

  const hlsQuality = useHlsQuality(hls, choice);
  const restart = (): void => {
    setPast(undefined);
    setObstacle(undefined);
    setSlow(false);
    setRound((last) => last + 1);
  };
  return { webRtc, hls, obstacle, past, quality: hlsQuality ?? webRtc?.quality, setPast, restart };
}

function useHlsQuality(hls: Playback | undefined, [picked, choose]: Choice): Quality | undefined {
  const playing = hls?.state === 'playing' ? hls : undefined;
  const layers = playing?.layers;
  const wanted = layers?.active.find(({ id }) => id === (picked ?? QUERY.get('layer')))?.id;
  useEffect(() => playing?.choose(wanted), [playing?.choose, wanted]);
  return layers && { layers, chosen: wanted ?? AUTOMATIC, choose };
}
