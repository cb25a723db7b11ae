// What a reader can take, and so what must be done to each track for it.
import type { AudioEncoding, Rendition, VideoEncoding } from '../../../shared/renditions.ts';
import { lowComplexityConfig } from '../../codecs/aac.ts';
import { CODECS, type FrameCodec, isWebRtcCodec } from '../../codecs/catalog.ts';
import type { FrameTrack, VideoQuirk } from '../frames/frame.ts';
import type { TranscodeJob } from './transcoder.ts';

export interface Wants {
  /** The codecs that pass untouched. Any other is converted to one of these. A kind that is absent is left out. */
  readonly video?: readonly FrameCodec[];
  readonly audio?: readonly FrameCodec[];
  /** Codecs that it would sooner have converted, and takes as they are if that cannot be done. */
  readonly tolerated?: readonly FrameCodec[];
  /** It would sooner have video without a `VideoQuirk`. */
  readonly dislikesQuirks?: boolean;
  /** It takes every audio track and the data tracks, and not just the first audio track. */
  readonly allTracks?: boolean;
  /** It takes the data tracks, with or without `allTracks`. */
  readonly data?: boolean;
  /** It does badly from an old keyframe, so it waits for a new one if that can be asked for. */
  readonly startsFresh?: boolean;
  readonly rendition?: Rendition;
  /** The ids of those that it reads in place of the stream's own video and first sound. While one is absent, it goes without. */
  readonly variants?: {
    readonly video?: string;
    readonly audio?: string;
    /** While its video is absent, it has that of a publisher who sends only one. */
    readonly takesStandIn?: boolean;
  };
  /** Without `variants`, it reads the best entry of this. */
  readonly playlist?: string;
}

/** Why a track cannot go to a reader as it is. */
export interface Misfit {
  readonly reason: 'codec' | 'rendition' | VideoQuirk;
  /** The key of the rendition. */
  readonly rendition?: string;
  /** Absent if there is no encoder for any codec that the reader takes. */
  readonly job?: TranscodeJob;
  /** The track as it is would do, if less well. */
  readonly isTolerable: boolean;
}

export interface Need {
  readonly input: FrameTrack;
  readonly misfit?: Misfit;
}

/** Best first: the cheapest to make, and the most widely played. */
const VIDEO_ENCODERS = ['H264', 'VP8', 'VP9', 'H265'] as const;
const AUDIO_ENCODERS = ['AAC', 'opus'] as const;
const USUAL_SAMPLE_RATE = 48_000;
const KEPT_SAMPLE_RATES = [32_000, 44_100];

/** One for each track that the reader is to get. */
export function needsOf(tracks: readonly FrameTrack[], quirk: VideoQuirk | undefined, wants: Wants): Need[] {
  const firstAudio = tracks.find(({ kind }) => kind === 'audio');
  return tracks.flatMap((input): Need[] => {
    const { kind } = input;
    if (kind === 'data') return wants.allTracks || wants.data ? [{ input }] : [];
    if (kind === 'audio' && input !== firstAudio && !wants.allTracks) return [];
    const taken = wants[kind];
    if (!taken || wants.rendition?.[kind] === 'none') return [];
    return [{ input, misfit: misfitOf(input, taken, kind === 'video' ? quirk : undefined, wants) }];
  });
}

export function encodedSampleRate({ codec, sampleRate }: AudioEncoding, sourceRate: number | undefined): number {
  const keptRate = KEPT_SAMPLE_RATES.find((rate) => rate === sourceRate);
  return (codec === 'AAC' ? (sampleRate ?? keptRate) : undefined) ?? USUAL_SAMPLE_RATE;
}

function misfitOf(
  input: FrameTrack,
  taken: readonly FrameCodec[],
  quirk: VideoQuirk | undefined,
  wants: Wants,
): Misfit | undefined {
  const { rendition, tolerated, dislikesQuirks } = wants;
  const job = (given?: Rendition): TranscodeJob | undefined =>
    input.kind === 'video' ? videoJob(input, taken, given?.video) : audioJob(input, taken, given?.audio);
  if (rendition && typeof rendition[input.kind === 'video' ? 'video' : 'audio'] === 'object') {
    return { reason: 'rendition', rendition: rendition.key, job: job(rendition), isTolerable: false };
  }
  if (!taken.includes(input.codec) || !isUsual(input)) {
    return { reason: 'codec', job: job(), isTolerable: isUsual(input) && !!tolerated?.includes(input.codec) };
  }
  return quirk && dislikesQuirks ? { reason: quirk, job: job(), isTolerable: true } : undefined;
}

/** Every protocol takes G.711 to be mono at 8 kHz, and Opus to have two channels at most. */
function isUsual({ codec, clockRate, channels = 1 }: FrameTrack): boolean {
  return !isWebRtcCodec(codec) || (clockRate === CODECS[codec].clockRate && channels <= (codec === 'opus' ? 2 : 1));
}

function videoJob(
  input: FrameTrack,
  taken: readonly FrameCodec[],
  setting?: Rendition['video'],
): TranscodeJob | undefined {
  const given: Partial<VideoEncoding> = typeof setting === 'object' ? setting : {};
  const codec = [given.codec, ...VIDEO_ENCODERS].find((candidate) => candidate && taken.includes(candidate));
  return codec && { kind: 'video', input, output: { ...input, codec }, encoding: { ...given, codec } };
}

function audioJob(
  input: FrameTrack,
  taken: readonly FrameCodec[],
  setting?: Rendition['audio'],
): TranscodeJob | undefined {
  const given: Partial<AudioEncoding> = typeof setting === 'object' ? setting : {};
  const codec = [given.codec, ...AUDIO_ENCODERS].find((candidate) => candidate && taken.includes(candidate));
  if (!codec) return undefined;
  const channels = given.channels ?? Math.min(2, input.channels ?? 2);
  const clockRate = encodedSampleRate({ ...given, codec }, input.clockRate);
  const config = codec === 'AAC' ? lowComplexityConfig(clockRate, channels) : undefined;
  const output = { ...input, codec, clockRate, channels, config };
  return { kind: 'audio', input, output, encoding: { ...given, codec } };
}
