// What a parent says of its stream, as JSON. Fields and codecs that are not known are ignored.
import { z } from 'zod';
import { layerIdSchema, MAX_SIMULCAST_LAYERS } from '../../shared/layers.ts';
import { relayIdSchema } from '../../shared/reports.ts';
import { CODECS, type Codec, type FrameCodec, isWebRtcCodec, type TrackKind } from '../codecs/catalog.ts';
import type { FrameTrack, VideoQuirk } from '../stream/frames/frame.ts';
import { MAX_TRACKS } from '../stream/frames/frame-inlet.ts';
import { Inlet } from '../stream/inlet.ts';
import type { Stream } from '../stream/stream.ts';
import type { Track } from '../stream/track.ts';

/** Relays above a copy. A tree of eight branches needs far fewer. */
export const MAX_DEPTH = 32;

/** Frames of the videos that have names go as this track and those after it. No other track has so high an id. */
export const FIRST_VIDEO_ID = 128;

const OTHER_KINDS: Record<Exclude<FrameCodec, Codec>, TrackKind> = {
  ...{ MPEG2: 'video', MPEG4: 'video', FLV1: 'video', KLV: 'data' },
  ...{ AAC: 'audio', MP3: 'audio', MP2: 'audio', AC3: 'audio', EAC3: 'audio' },
};
const QUIRKS: readonly VideoQuirk[] = ['b-frames', 'recovery-points'];

const packetTrackSchema = z.object({
  codec: z.string(),
  parameters: z.array(z.tuple([z.string(), z.string()])),
  /** A child that does not know this takes only the first video. */
  layer: layerIdSchema.optional(),
});
const frameTrackSchema = z.object({
  id: z.int().min(0),
  name: z.string().min(1).max(256).optional(),
  codec: z.string(),
  clockRate: z.number().positive(),
  channels: z.int().min(0).optional(),
  config: z.base64().optional(),
  language: z.string().optional(),
  isSynchronous: z.boolean().optional(),
});

const sourceSchema = z.object({
  /** It changes with the source. */
  run: z.int(),
  /** The source was running before the hop was, and what comes until `live` is from its past. */
  hasPast: z.boolean(),
  /** At most one of these two has any, and neither while a publisher connects. */
  packets: z.array(packetTrackSchema).max(MAX_TRACKS),
  frames: z.array(frameTrackSchema).max(MAX_TRACKS),
  /** If they have names. The first is also among `frames`, where a child that does not know these finds it. */
  videos: z.array(frameTrackSchema).max(MAX_TRACKS).optional(),
  quirk: z.string().optional(),
});
export type SourceDescription = z.infer<typeof sourceSchema>;

export const descriptionSchema = z.object({
  /** The ids of the relays from the root to the parent. */
  lineage: z.array(relayIdSchema),
  source: sourceSchema.nullable(),
});
export type Description = z.infer<typeof descriptionSchema>;

export interface CarriedTrack {
  readonly track: Track;
  readonly layer?: string;
}

/** The tracks of packets that a hop carries. Simulcast goes as all its layers, best first, and the child finds the best anew. */
export function carriedTracksOf({ tracks, simulcast }: Stream): CarriedTrack[] {
  return tracks.flatMap((track): CarriedTrack[] =>
    simulcast && track.kind === 'video' ? simulcast.layers.map(({ id, track }) => ({ track, layer: id })) : [{ track }],
  );
}

export function describeTracks(
  { frames }: Stream,
  carried: readonly CarriedTrack[],
): Omit<SourceDescription, 'run' | 'hasPast'> {
  const whole = carried.length > 0 ? [] : frames.tracks;
  const describe = ({ kind: _, config, ...track }: FrameTrack): z.infer<typeof frameTrackSchema> => ({
    ...track,
    config: config?.toString('base64'),
  });
  const videos = frames.videos.map(({ track }, place) => describe({ ...track, id: FIRST_VIDEO_ID + place }));
  return {
    packets: carried.map(({ track: { format }, layer }) => ({
      codec: format.codec,
      parameters: [...format.parameters],
      layer,
    })),
    frames: whole.map(describe),
    videos: videos.length > 0 ? videos : undefined,
    quirk: frames.quirk,
  };
}

/** By the place of their tracks in the description. */
export function inletsFor({ packets, quirk }: SourceDescription): Map<number, Inlet> {
  const inlets = new Map<number, Inlet>();
  for (const [place, { codec, parameters, layer }] of packets.entries()) {
    if (!isWebRtcCodec(codec)) continue;
    const { kind } = CODECS[codec];
    const others = [...inlets.values()].filter((inlet) => inlet.kind === kind);
    const id = kind === 'video' ? layer : undefined;
    const isSibling = (other: Inlet): boolean =>
      !!id && !!other.layer && other.layer !== id && other.format.codec === codec;
    if (others.length >= MAX_SIMULCAST_LAYERS || !others.every(isSibling)) continue;
    const inlet = new Inlet({ codec, parameters: new Map(parameters) }, id);
    inlet.reorders = inlet.kind === 'video' && quirk === 'b-frames';
    inlets.set(place, inlet);
  }
  return inlets;
}

/** With the ids that their frames go under. */
export function frameTracksOf({ frames, videos = [] }: SourceDescription): FrameTrack[] {
  return [...videos, ...frames.slice(videos.length > 0 ? 1 : 0)].flatMap(({ codec, config, ...track }) => {
    if (!isFrameCodec(codec)) return [];
    const kind = isWebRtcCodec(codec) ? CODECS[codec].kind : OTHER_KINDS[codec];
    return { ...track, kind, codec, config: config === undefined ? undefined : Buffer.from(config, 'base64') };
  });
}

export function quirkOf({ quirk }: SourceDescription): VideoQuirk | undefined {
  return QUIRKS.find((known) => known === quirk);
}

function isFrameCodec(codec: string): codec is FrameCodec {
  return isWebRtcCodec(codec) || Object.hasOwn(OTHER_KINDS, codec);
}
