// Frames and their tracks in the form that muxers take.
import type { Sample, TrackDescription } from '../../../shared/media/track.ts';
import type { Frame } from './frame.ts';

/** Video needs the setup of a keyframe. */
export function describeTrack({ track, setup }: Pick<Frame, 'track' | 'setup'>): TrackDescription {
  const { id, kind, codec, clockRate, channels, language, isSynchronous } = track;
  const { width, height, config = track.config } = setup ?? {};
  return {
    kind,
    codec,
    timescale: clockRate,
    width,
    height,
    channels,
    language,
    isSynchronous,
    number: kind === 'data' ? id : undefined,
    config: config?.toString('base64'),
  };
}

/** `track` is the place of its track among those of the file, whose times count from `zeroMs`. */
export function sampleOf(frame: Frame, track: number, durationMs: number, zeroMs: number): Sample {
  const { decodeMs, presentMs, setup, data } = frame;
  const { kind, clockRate } = frame.track;
  const ticksAt = (atMs: number): number => Math.round(((atMs - zeroMs) * clockRate) / 1000);
  const time = ticksAt(decodeMs);
  const duration =
    kind === 'audio' ? Math.round((durationMs * clockRate) / 1000) : ticksAt(decodeMs + durationMs) - time;
  const keyframe = kind !== 'video' || !!setup;
  return { track, time, duration, compositionOffset: ticksAt(presentMs) - time, keyframe, data };
}
