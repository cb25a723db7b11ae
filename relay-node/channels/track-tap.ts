// One track of a stream, found by what a channel calls for.
import type { TrackOrder } from '../../shared/channels.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { FRAME_CODEC_NAMES } from '../codecs/catalog.ts';
import type { Frame, FrameReader, FrameTrack } from '../stream/frames/frame.ts';
import { Playback } from '../stream/playback/playback.ts';
import { findVariant, variantsOf } from '../stream/playlists/variants.ts';
import type { Stream } from '../stream/stream.ts';

/** The id of a variant, or a track of data. */
export type TrackChoice = string | FrameTrack;

export interface TapListener {
  onTrack(track: FrameTrack | undefined): void;
  onFrame: FrameReader;
  /** Must lead to `close`. */
  onFailure(reason: EndReason): void;
}

export interface Tap {
  requestKeyframe(): void;
  close(): void;
}

/** Nothing while the stream lacks it. */
export function chooseTrack(stream: Stream, { kind, variant, index }: TrackOrder): TrackChoice | undefined {
  if (kind !== 'data') return findVariant(stream, kind, variant ?? kind, index)?.id;
  return dataOf(stream).filter(({ name }) => variant === undefined || name === variant)[index ?? 0];
}

export function describeLack(stream: Stream, { kind, variant, index }: TrackOrder): EndReason {
  const ids =
    kind === 'data'
      ? dataOf(stream).map(({ name, codec }) => name ?? codec)
      : variantsOf(stream, kind).map(({ id }) => id);
  const wanted = [kind, variant && `"${variant}"`, index && `at index ${index}`].filter(Boolean).join(' ');
  const rest = ids.length > 0 ? ` It has "${ids.join('", "')}".` : '';
  return { code: 'no-such-track', detail: `${stream.path} has no ${wanted}.${rest}` };
}

/** From its last keyframe, so the listener may be called before this returns. Throws a `Refusal` if it cannot be made. */
export function openTap(stream: Stream, kind: TrackOrder['kind'], choice: TrackChoice, listener: TapListener): Tap {
  if (typeof choice !== 'string') {
    const read = (frame: Frame): void => void (frame.track === choice && listener.onFrame(frame));
    listener.onTrack(choice);
    stream.frames.addReader(read);
    return { requestKeyframe() {}, close: () => stream.frames.removeReader(read) };
  }
  const playback = new Playback(
    { [kind]: FRAME_CODEC_NAMES, variants: { [kind]: choice } },
    { onTracks: ([track]) => listener.onTrack(track), onFrame: listener.onFrame },
    listener.onFailure,
  );
  playback.follow(stream);
  return playback;
}

function dataOf({ frames }: Stream): FrameTrack[] {
  return frames.tracks.filter(({ kind }) => kind === 'data');
}
