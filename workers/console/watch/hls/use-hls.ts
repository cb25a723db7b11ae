import { useEffect, useState } from 'preact/hooks';
import { Failure, type Interruption, keepTrying } from '../../session/keep-trying.ts';
import { play } from '../play.ts';
import type { Layers } from '../session-events.ts';
import { type Engine, loadEngine } from './engine.ts';
import { type Origin, openPlaylist, type Playlist, whyGone } from './playlists.ts';

export interface Plan {
  readonly origin: Origin;
  /** Where to start, if not live. */
  readonly behindSeconds?: number;
  /** One that is open already. It is the player's to close. */
  readonly playlist?: Playlist;
}

export interface Playing {
  readonly state: 'playing';
  /** Such as "1280×720 · H264 + AAC · 2.5 Mbit/s". */
  readonly summary: string;
  readonly hasVideo: boolean;
  readonly stalled: boolean;
  readonly layers: Layers | undefined;
  /** From what the publisher is sending now to the picture, and to the oldest that can be had. */
  readonly behindSeconds: number;
  readonly reachSeconds: number;
  readonly isLive: boolean;
  choose(id: string | undefined): void;
  /** Without a time, to the live edge. */
  seek(behindSeconds?: number): void;
}

export type Playback = { readonly state: 'connecting' } | Playing | Interruption;

const SAMPLE_INTERVAL_MS = 250;
const STALLED_AFTER_MS = 3_000;
/** A player may wait for ever on a playlist that has stopped, or that it cannot make sense of. */
const GIVE_UP_AFTER_MS = 20_000;
/** How far behind the live edge still counts as live. */
const LIVE_SLACK_SECONDS = 4;

/** Plays while there is a plan, and starts again when that is replaced. */
export function useHls(video: HTMLVideoElement | null, plan: Plan | undefined): Playback | undefined {
  const [known, setKnown] = useState<{ plan: Plan; playback: Playback }>();
  useEffect(() => {
    if (!video || !plan) return undefined;
    const closed = new AbortController();
    const report = (playback: Playback): void => setKnown({ plan, playback });
    let next = plan;
    const attempt = (onSuccess: () => void): Promise<Failure> => {
      const current = next;
      next = { ...current, playlist: undefined };
      return runSession(video, current, closed.signal, (playing) => {
        next = { origin: plan.origin, behindSeconds: playing.isLive ? undefined : playing.behindSeconds };
        onSuccess();
        report(playing);
      });
    };
    void keepTrying(attempt, report, closed.signal);
    return () => {
      closed.abort();
      setKnown(undefined);
    };
  }, [video, plan]);
  return plan && (known?.plan === plan ? known.playback : { state: 'connecting' });
}

/** Returns why it ended. */
async function runSession(
  video: HTMLVideoElement,
  plan: Plan,
  signal: AbortSignal,
  onSample: (playing: Playing) => void,
): Promise<Failure> {
  const loading = loadEngine();
  const [opened] = await Promise.allSettled([plan.playlist ?? openPlaylist(plan.origin), loading]);
  if (opened.status === 'rejected') throw opened.reason;
  const { url, close } = opened.value;
  const finished = new AbortController();
  const over = AbortSignal.any([signal, finished.signal]);
  try {
    const startEngine = await loading;
    signal.throwIfAborted();
    const failure = await new Promise<Failure>((onFailure) => {
      video.srcObject = null;
      const engine = startEngine({ video, url, behindSeconds: plan.behindSeconds, onFailure });
      const timer = setInterval(sampler(video, engine, plan.origin, onSample, onFailure), SAMPLE_INTERVAL_MS);
      // At once, since WebRTC may be about to take the video element.
      over.addEventListener('abort', () => {
        clearInterval(timer);
        engine.close();
        onFailure(new Failure('It was stopped.'));
      });
      video.addEventListener('ended', () => onFailure(new Failure('The stream has ended.', 'stream-ended')), {
        signal: over,
      });
      window.addEventListener('pagehide', close, { signal: over });
      void play(video);
    });
    finished.abort();
    return (signal.aborted ? undefined : await whyGone(url)) ?? failure;
  } finally {
    finished.abort();
    close();
  }
}

function sampler(
  video: HTMLVideoElement,
  engine: Engine,
  origin: Origin,
  onSample: (playing: Playing) => void,
  onFailure: (failure: Failure) => void,
): () => void {
  let moved = { time: 0, atMs: performance.now() };
  let hasStarted = false;
  const seek = (behindSeconds?: number): void => {
    const span = engine.span();
    if (span) video.currentTime = behindSeconds ? Math.max(span.start, span.now - behindSeconds) : span.live;
    void play(video);
  };
  return () => {
    const { currentTime: time, videoWidth, videoHeight } = video;
    // A phone that refuses to start by itself loads no more until the viewer presses play.
    hasStarted ||= video.readyState >= (video.paused ? video.HAVE_METADATA : video.HAVE_CURRENT_DATA);
    if (time !== moved.time || (hasStarted && video.paused)) moved = { time, atMs: performance.now() };
    const stillMs = performance.now() - moved.atMs;
    if (stillMs > GIVE_UP_AFTER_MS) onFailure(new Failure('No media is arriving.'));
    if (!hasStarted) return;
    const { start, live, now } = engine.span() ?? { start: time, live: time, now: time };
    const size = videoWidth > 0 && `${videoWidth}×${videoHeight}`;
    onSample({
      state: 'playing',
      summary: [size, ...engine.facts(), origin === 'live' ? 'HLS' : 'Recording'].filter(Boolean).join(' · '),
      hasVideo: videoWidth > 0,
      stalled: stillMs > STALLED_AFTER_MS,
      layers: engine.layers(),
      behindSeconds: Math.max(0, now - time),
      reachSeconds: now - start,
      isLive: origin === 'live' && time > live - LIVE_SLACK_SECONDS,
      choose: engine.choose,
      seek,
    });
  };
}
