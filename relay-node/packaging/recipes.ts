// What goes into each lane, for what a viewer has asked.
import type { HttpSettings } from '../../shared/http-play.ts';
import type { Rendition } from '../../shared/renditions.ts';
import { FRAME_CODEC_NAMES, type FrameCodec } from '../codecs/catalog.ts';
import { DELAY_MS } from '../protocols/mpeg-ts/muxer.ts';
import type { Variant } from '../stream/playlists/entries.ts';
import { klvSubtitles } from './klv-subtitles.ts';
import type { LaneRecipe } from './lane.ts';
import { CMAF, TRANSPORT_STREAM } from './packing.ts';

/** Each format's codecs, besides H.264 and AAC, that players have names for. Any other is converted to one of those two. */
const CARRIED = {
  fmp4: { video: ['H265', 'AV1', 'VP9'], audio: ['opus', 'MP3', 'MP2', 'AC3', 'EAC3'] },
  ts: { video: ['H265'], audio: ['MP3', 'MP2', 'AC3', 'EAC3'] },
} as const satisfies Record<string, Record<string, readonly FrameCodec[]>>;

export const PACKAGED_CODECS: readonly FrameCodec[] = ['H264', ...CARRIED.fmp4.video, 'AAC', ...CARRIED.fmp4.audio];

export interface Form {
  readonly segments: HttpSettings['segments'];
  /** Those that the player has. By default video is left as it is, since it is dear to convert, and sound is made AAC. */
  readonly codecs?: readonly FrameCodec[] | undefined;
  readonly rendition?: Rendition | undefined;
}

export function mediaRecipe(
  { segments, codecs, rendition }: Form,
  video: Variant | undefined,
  audio: Variant | undefined,
): LaneRecipe {
  const carried = CARRIED[segments];
  const wants = {
    video: video && (['H264', ...carried.video.filter((codec) => codecs?.includes(codec) ?? true)] as const),
    audio: audio && (['AAC', ...carried.audio.filter((codec) => codecs?.includes(codec))] as const),
    tolerated: carried.audio,
    variants: rendition ? undefined : { video: video?.id, audio: audio?.id, takesStandIn: true },
    rendition,
  };
  return { kind: video ? 'video' : 'audio', wants, packing: segments === 'ts' ? TRANSPORT_STREAM : CMAF };
}

/** It reads the stream's tracks as they are, so that nothing is converted for it. */
export function subtitlesRecipe({ segments }: Form, samplingMs: number): LaneRecipe {
  const wants = { video: FRAME_CODEC_NAMES, audio: FRAME_CODEC_NAMES, allTracks: true };
  return { kind: 'subtitles', wants, packing: klvSubtitles(samplingMs, segments === 'ts' ? DELAY_MS : 0) };
}

/** Equal for recipes that make the same bytes. */
export function keyOfRecipe({ kind, wants }: LaneRecipe, { segments }: Form): string {
  return JSON.stringify([segments, kind, wants]);
}
