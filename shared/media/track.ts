// Tracks and samples as files hold them. The relay writes these, and the edge reads them back.
import { z } from 'zod';

export const trackDescriptionSchema = z.object({
  kind: z.enum(['audio', 'video', 'data']),
  codec: z.string().max(16).describe('As in SDP'),
  timescale: z.int().min(1).describe('Ticks in a second'),
  width: z.int().min(0).optional().describe('At its start'),
  height: z.int().min(0).optional(),
  channels: z.int().min(1).optional(),
  language: z.string().max(8).optional().describe('ISO 639-2'),
  isSynchronous: z.boolean().optional().describe('Of KLV: MPEG-TS carries it as timed access units'),
  number: z.int().min(0).optional().describe('Of KLV: the number that its track had in the stream'),
  config: z.base64().max(16_384).optional().describe("The codec's configuration, as MP4 holds it"),
});
export type TrackDescription = z.infer<typeof trackDescriptionSchema>;

/** In the ticks of its track. */
export interface SampleTiming {
  /** Its place in the list of tracks. */
  readonly track: number;
  /** When it is decoded. */
  readonly time: number;
  /** Only a guess if the next sample had not come yet. */
  readonly duration: number;
  /** How much later it is shown. */
  readonly compositionOffset: number;
  readonly keyframe: boolean;
}

/** One frame. H.264 and H.265 have a length of four bytes before each NAL unit. */
export interface Sample extends SampleTiming {
  readonly data: Uint8Array;
}

export function configOf({ config = '' }: TrackDescription): Uint8Array {
  return Uint8Array.from(atob(config), (letter) => letter.charCodeAt(0));
}

export function timescaleOf(tracks: readonly TrackDescription[], track: number): number {
  return tracks[track]?.timescale ?? 1;
}

export function toMs(tracks: readonly TrackDescription[], track: number, ticks: number): number {
  return (1000 * ticks) / timescaleOf(tracks, track);
}

/** What MP4 can hold of a recording. Video is first, then audio, then data, so these keep their places. */
export function mediaTracksOf(tracks: readonly TrackDescription[]): TrackDescription[] {
  return tracks.filter(({ kind }) => kind !== 'data');
}

export function describeCodecs(tracks: readonly { codec: string }[]): string {
  return tracks.map(({ codec }) => codec).join(' and ');
}
