// From the ids of variants to what a selection reads.
import { SOURCE_LAYER } from '../../../shared/layers.ts';
import type { Rendition } from '../../../shared/renditions.ts';
import type { Wants } from '../conversion/needs.ts';
import { Selection } from '../conversion/selection.ts';
import type { FrameTrack } from '../frames/frame.ts';
import { PickedFrames } from '../frames/picked-frames.ts';
import type { VideoFeed } from '../frames/video-feed.ts';
import { framesOfLayer } from '../layers/layer-view.ts';
import type { Stream } from '../stream.ts';
import { audioTracksOf } from './variants.ts';

interface Found {
  readonly tracks: readonly FrameTrack[];
  readonly feed?: VideoFeed;
  readonly rendition?: Rendition;
}

const ABSENT: Found = { tracks: [] };

/** Of the variants that are wanted, those that the stream has now. Nothing if it has none of them. Throws as `Selection` does. */
export function selectVariants(stream: Stream, wants: Wants): Selection | undefined {
  const { frames, conversions } = stream;
  const video = wants.video ? findVideo(stream, wants.variants) : ABSENT;
  const audio = wants.audio ? findAudio(stream, wants.variants?.audio) : ABSENT;
  if (video.tracks.length + audio.tracks.length === 0) return undefined;
  const tracks = [...video.tracks, ...audio.tracks, ...frames.tracks.filter(({ kind }) => kind === 'data')];
  const key = (video.rendition ?? audio.rendition ?? wants.rendition)?.key;
  const rendition: Rendition | undefined =
    key === undefined
      ? undefined
      : {
          key,
          video: (video.rendition ?? wants.rendition)?.video ?? 'bypass',
          audio: (audio.rendition ?? wants.rendition)?.audio ?? 'bypass',
        };
  return new Selection({ frames: new PickedFrames(frames, tracks, video.feed), conversions }, { ...wants, rendition });
}

/** "source" is the stream's own video, whichever that is. */
function findVideo(stream: Stream, { video: id, takesStandIn }: Wants['variants'] = {}): Found {
  const { frames, renditions } = stream;
  const feed =
    id === undefined ? id : (frames.videos.find(({ track }) => track.name === id) ?? framesOfLayer(stream, id));
  if (feed) return { tracks: [feed.track], feed };
  const tracks = frames.tracks.filter(({ kind }) => kind === 'video');
  const found = id === undefined || id === SOURCE_LAYER ? { tracks } : madeOf(tracks, renditions, id);
  // Named videos may show different things, and so none stands in for another.
  return found === ABSENT && takesStandIn && tracks[0]?.name === undefined ? { tracks } : found;
}

function findAudio(stream: Stream, id: string | undefined): Found {
  const published = audioTracksOf(stream);
  const tracks = published.map(({ track }) => track);
  if (id === undefined) return { tracks };
  const named = published.find((each) => each.id === id);
  return named ? { tracks: [named.track] } : madeOf(tracks.slice(0, 1), stream.audioRenditions, id);
}

function madeOf(tracks: readonly FrameTrack[], renditions: readonly Rendition[], id: string): Found {
  const rendition = renditions.find(({ key }) => key === id);
  return rendition ? { tracks, rendition } : ABSENT;
}
