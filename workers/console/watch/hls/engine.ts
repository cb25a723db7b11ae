// What plays a playlist in a video element: hls.js, or the browser itself where that cannot run.
import { Failure } from '../../session/keep-trying.ts';
import type { Layers } from '../session-events.ts';

/** Times of the video element. */
export interface Span {
  /** The oldest that is safe to go to. */
  readonly start: number;
  /** Where a viewer is who has not gone back. */
  readonly live: number;
  /** What the publisher is sending now. */
  readonly now: number;
}

export interface Engine {
  /** Nothing until a playlist has been read, or if the browser cannot seek in it. */
  span(): Span | undefined;
  layers(): Layers | undefined;
  /** Without an id, it chooses by the link. */
  choose(id: string | undefined): void;
  /** Such as "H264 + AAC" and "2.5 Mbit/s". */
  facts(): readonly string[];
  close(): void;
}

export interface EngineOptions {
  readonly video: HTMLVideoElement;
  readonly url: string;
  /** Without this it starts live. */
  readonly behindSeconds: number | undefined;
  onFailure(failure: Failure): void;
}

/** Loading comes apart from starting, so that nothing touches the video element once the viewer has moved on. */
export async function loadEngine(): Promise<(options: EngineOptions) => Engine> {
  if (window.MediaSource || 'ManagedMediaSource' in window) {
    const loaded = await import('./library-engine.ts').catch(() => {
      throw new Failure('The HLS player could not be loaded. Load the page again.', '', true);
    });
    return loaded.startLibraryEngine;
  }
  if (document.createElement('video').canPlayType('application/vnd.apple.mpegurl')) return startNativeEngine;
  throw new Failure('This browser cannot play HLS.', '', true);
}

/** A browser offers no choice of quality, and does not say how far its seekable range ends before now. */
function startNativeEngine({ video, url, behindSeconds, onFailure }: EngineOptions): Engine {
  const closed = new AbortController();
  const span = (): Span | undefined => {
    const { seekable } = video;
    const end = seekable.length > 0 ? seekable.end(seekable.length - 1) : 0;
    return end > 0 && Number.isFinite(end) ? { start: seekable.start(0), live: end, now: end } : undefined;
  };
  const goBack = (): void => {
    const known = span();
    if (known && behindSeconds) video.currentTime = Math.max(known.start, known.now - behindSeconds);
  };
  const fail = (): void => onFailure(new Failure(`The browser could not play it. ${video.error?.message ?? ''}`));
  video.addEventListener('canplay', goBack, { once: true, signal: closed.signal });
  video.addEventListener('error', fail, closed);
  video.crossOrigin = 'anonymous';
  video.src = url;
  return {
    span,
    layers: () => undefined,
    choose: () => {},
    facts: () => [],
    close() {
      closed.abort();
      video.removeAttribute('src');
      video.load();
    },
  };
}
