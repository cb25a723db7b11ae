import { nowMs } from '../../net/clock.ts';
import type { FrameSource } from '../conversion/selection.ts';
import { FrameView } from '../frames/frame-view.ts';
import type { Stream } from '../stream.ts';
import { Track } from '../track.ts';

/**
 * A stream's frames with the video of one layer in place of the best. While that layer is paused, the nearest stands in. It lasts
 * no longer than the present publisher. Without simulcast or an id, it is the stream itself.
 */
export function viewLayer(stream: Stream, id: string | undefined): FrameSource {
  const { simulcast, tracks } = stream;
  const best = stream.trackOf('video');
  if (!simulcast || !best || id === undefined) return stream;
  const video = new Track(best.format, nowMs());
  const frames = new FrameView();
  const feed = simulcast.feed(video, id, () => frames.follow([]));
  frames.follow(tracks.map((track) => (track === best ? video : track)));
  return {
    frames,
    conversions: stream.conversions.forAnother(frames),
    release() {
      feed.close();
      video.close();
    },
  };
}
