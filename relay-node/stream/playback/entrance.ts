import type { KeyframeStart, Track } from '../track.ts';
import { PacketReplay } from './packet-replay.ts';

/** A viewer that has had a picture would sooner wait this long for a new keyframe than see the last seconds again. */
const PATIENCE_MS = 400;
const RETRY_MS = 100;

export interface EntranceOptions {
  /** Nothing if there is to be no going back. */
  readonly replay: (() => ReturnType<typeof PacketReplay.prepare>) | undefined;
  /** Its decoder holds pictures of another track, and would make a mess of anything but a keyframe. */
  readonly hasPicture: boolean;
  enter(start: PacketReplay | KeyframeStart | undefined): void;
}

/**
 * Finds where a viewer starts in a track of video: at the last keyframe or the next, whichever is to be had sooner.
 * `enter` is called once, perhaps before this returns. Returns the function that cancels this.
 */
export function findEntrance(track: Track, { replay, hasPicture, enter }: EntranceOptions): () => void {
  const atOnce = hasPicture ? 'later' : replay?.();
  if (atOnce !== 'later' && atOnce !== 'busy') {
    enter(atOnce);
    return () => {};
  }
  const settle = (start: PacketReplay | KeyframeStart): void => {
    cancel();
    enter(start);
  };
  const retry = (): void => {
    const prepared = replay?.();
    if (prepared instanceof PacketReplay) settle(prepared);
    else timer = setTimeout(retry, RETRY_MS);
  };
  let timer = replay && setTimeout(retry, hasPicture ? PATIENCE_MS : RETRY_MS);
  const stopWaiting = track.awaitKeyframe(settle);
  const cancel = (): void => {
    clearTimeout(timer);
    stopWaiting();
  };
  return cancel;
}
