// The tracks that a stream has to offer: those that are published, and those that the app's renditions make of them.
import { SOURCE_LAYER } from '../../../shared/layers.ts';
import type { TrackFacts } from '../../../shared/playlist-names.ts';
import type { Rendition } from '../../../shared/renditions.ts';
import type { MediaKind } from '../../codecs/catalog.ts';
import { nowMs } from '../../net/clock.ts';
import { encodedSampleRate } from '../conversion/needs.ts';
import { bitrateBpsOf, fit } from '../conversion/video-shape.ts';
import type { FrameTrack } from '../frames/frame.ts';
import type { Stream } from '../stream.ts';
import type { Track } from '../track.ts';
import { steadied } from './steady-measures.ts';

/** For a rendition of video whose source has yet to show its own. */
const USUAL_FRAME_RATE = 30;
const AUDIO_BPS_PER_CHANNEL = 64_000;

/** One track that a reader can name. Its `id` is unique within its kind, and stays the same from one publisher to the next. */
export interface Variant extends TrackFacts {
  readonly kind: MediaKind;
  /** Absent for a track that is published. */
  readonly rendition?: Rendition;
  /** False for a layer that the publisher has paused or has yet to send. Its readers get the nearest meanwhile. */
  readonly isActive: boolean;
}

/** What is published, best first; then the renditions, largest first. */
export function variantsOf(stream: Stream, kind: MediaKind): Variant[] {
  const published = kind === 'video' ? publishedVideosOf(stream) : audioVariantsOf(stream);
  const [first] = published;
  if (!first) return [];
  const own = published.find(({ id }) => id === stream.frames.tracks[0]?.name) ?? first;
  const encoded = (kind === 'video' ? stream.renditions : stream.audioRenditions)
    .filter(({ key }) => !published.some(({ id }) => id === key))
    .flatMap((rendition) => (kind === 'video' ? encodedVideo(rendition, own) : encodedAudio(rendition, first)));
  return [...published, ...encoded.sort(byArea)];
}

/** All that are published, in the stream's order. */
export function audioVariantsOf(stream: Stream): Variant[] {
  const measures = stream.source?.frames?.measure('audio', nowMs());
  return audioTracksOf(stream).map(({ id, track: { clockRate, channels, language } }, place) => {
    const bitrateBps = measures?.[place]?.bitrateBps ?? stream.trackOf('audio')?.bitrateBps(nowMs());
    return steadied(stream, {
      id,
      kind: 'audio',
      isActive: true,
      language,
      sampleRate: clockRate,
      channels,
      bitrateBps,
    });
  });
}

/** With the ids of their variants: a name if they have one, and otherwise "audio", "audio2" and so on. */
export function audioTracksOf({ frames }: Stream): { id: string; track: FrameTrack }[] {
  return frames.tracks
    .filter(({ kind }) => kind === 'audio')
    .map((track, place) => ({ id: track.name ?? `audio${place > 0 ? place + 1 : ''}`, track }));
}

/** The one with that id. Failing that, the name of the kind and "source" each stand for all that are published. */
export function variantsNamed(variants: readonly Variant[], name: string): Variant[] {
  const published = variants.filter(({ rendition }) => !rendition);
  const exact = variants.find(({ id }) => id === name);
  const isGeneral = name === SOURCE_LAYER || name === variants[0]?.kind;
  // The first sound without a name has the id "audio", and is still only the first of those that "audio" stands for.
  return isGeneral && (!exact || exact === published[0]) ? published : exact ? [exact] : [];
}

/** `index` counts among those that the name stands for. Nothing while the stream lacks it. */
export function findVariant(stream: Stream, kind: MediaKind, name: string, index?: number): Variant | undefined {
  return pickNamed(stream, variantsOf(stream, kind), name, index);
}

/** As `findVariant`, among variants that are at hand. With no index, simulcast's "video" is whichever layer is the best. */
export function pickNamed(
  { simulcast }: Stream,
  variants: readonly Variant[],
  name: string,
  index: number | undefined,
): Variant | undefined {
  const named = variantsNamed(variants, name);
  const variant = named[index ?? 0];
  if (!simulcast || index !== undefined || variant?.kind !== 'video' || variant.id === name) return variant;
  return { ...(named.find(({ id }) => id === simulcast.best?.id) ?? variant), id: SOURCE_LAYER };
}

export function byArea(a: TrackFacts | undefined, b: TrackFacts | undefined): number {
  return (b?.width ?? 0) * (b?.height ?? 0) - (a?.width ?? 0) * (a?.height ?? 0);
}

function publishedVideosOf(stream: Stream): Variant[] {
  const video = stream.trackOf('video');
  const layers = stream.simulcast?.layers ?? (video ? [{ id: SOURCE_LAYER, track: video, isActive: true }] : []);
  const ofFrames = stream.frames.tracks.length > 0 ? stream.source?.frames?.measure('video', nowMs()) : undefined;
  const facts = ofFrames
    ? ofFrames.map(({ name = SOURCE_LAYER, ...measures }) => ({ id: name, isActive: true, ...measures })).sort(byArea)
    : layers.map(({ id, track, isActive }) => ({ id, isActive, ...measure(track) }));
  return facts.map((each) => steadied(stream, { ...each, kind: 'video' }));
}

function measure(track: Track): Omit<TrackFacts, 'id'> {
  const { width, height } = track.picture ?? {};
  return { width, height, frameRate: track.frameRate, bitrateBps: track.bitrateBps(nowMs()) };
}

function encodedVideo(rendition: Rendition, { width, height, frameRate: sourceRate }: Variant): Variant[] {
  const { key: id, video } = rendition;
  if (typeof video !== 'object') return [];
  const size = width && height ? fit({ width, height }, 1, video).canvas : undefined;
  const frameRate = Math.min(sourceRate ?? video.frameRate ?? USUAL_FRAME_RATE, video.frameRate ?? Infinity);
  const bitrateBps = size ? bitrateBpsOf(video, size, frameRate) : video.bitrateKbps && 1000 * video.bitrateKbps;
  return [{ id, kind: 'video', rendition, isActive: true, ...size, frameRate, bitrateBps }];
}

function encodedAudio(rendition: Rendition, source: Variant): Variant[] {
  const { key: id, audio } = rendition;
  if (typeof audio !== 'object') return [];
  const channels = audio.channels ?? Math.min(2, source.channels ?? 2);
  const bitrateBps = audio.bitrateKbps ? 1000 * audio.bitrateKbps : channels * AUDIO_BPS_PER_CHANNEL;
  const sampleRate = encodedSampleRate(audio, source.sampleRate);
  return [
    { id, kind: 'audio', rendition, isActive: true, language: source.language, sampleRate, channels, bitrateBps },
  ];
}
