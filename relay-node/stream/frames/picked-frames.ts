import type { MediaKind, TrackKind } from '../../codecs/catalog.ts';
import type { Frame, FrameTrack, VideoQuirk } from './frame.ts';
import type { FrameFeed, FrameSet, FrameView } from './frame-view.ts';
import type { VideoFeed } from './video-feed.ts';

/** How far back a reader starts in a stream that has no keyframe to start at. */
const SOUND_ALONE_MS = 4_000;

/** Some of a stream's tracks, perhaps with another video than its own. */
export class PickedFrames implements FrameSet {
  readonly tracks: readonly FrameTrack[];
  readonly #view: FrameView;
  readonly #video: VideoFeed | undefined;

  /** The video among `tracks`, if any, is that of `video`, or else the stream's own. */
  constructor(view: FrameView, tracks: readonly FrameTrack[], video?: VideoFeed) {
    this.tracks = tracks;
    this.#view = view;
    this.#video = video;
  }

  get quirk(): VideoQuirk | undefined {
    return (this.#video ?? this.#view).quirk;
  }

  get damage(): Readonly<Record<MediaKind, number>> {
    const { audio, video } = this.#view.damage;
    return { audio, video: this.#video?.damage ?? video };
  }

  get recent(): readonly Frame[] {
    return this.feedOf('video').recent;
  }

  feedOf(kind: TrackKind): FrameFeed {
    return (kind === 'video' && this.#video) || this.#view;
  }

  /** Sound goes back as far as its video does. With none, it goes as far as any does, since players join the two. */
  recentOf(feed: FrameFeed): readonly Frame[] {
    const view = this.#view;
    const hasVideo = this.tracks[0]?.kind === 'video';
    if (feed !== view || (hasVideo && !this.#video)) return feed.recent;
    const videos = this.#video?.recent.length ? [this.#video] : [view, ...view.videos];
    const starts = videos.flatMap(({ recent }) => recent[0]?.decodeMs ?? []);
    if (starts.length > 0) return view.soundSince(Math.min(...starts));
    return view.tracks[0]?.kind === 'video' ? [] : view.soundSince(view.latestMs - SOUND_ALONE_MS);
  }

  requestKeyframe(): void {
    this.feedOf('video').requestKeyframe();
  }
}
