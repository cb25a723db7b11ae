// A recording's KLV as a track of subtitles, which is the same on a relay's disk and at the edge.
import type { KlvSampler } from '../media/klv/sampler.ts';
import { type SampleTiming, type TrackDescription, toMs } from '../media/track.ts';
import type { Cue } from '../media/webvtt.ts';

/** Ends the `EXT-X-STREAM-INF` of media that has the track. */
export const KLV_ATTRIBUTE = ',SUBTITLES="klv"';

/** It is for programs, so no player shows it unasked. */
export function klvMediaTag(uri: string): string {
  return `#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="klv",NAME="KLV",DEFAULT=NO,AUTOSELECT=NO,URI="${uri}"`;
}

export function isKlv(track: TrackDescription | undefined): boolean {
  return track?.codec === 'KLV';
}

export function shownAtMs(tracks: readonly TrackDescription[], sample: SampleTiming): number {
  return toMs(tracks, sample.track, sample.time + sample.compositionOffset);
}

/** A recording of an earlier release does not know its tracks' numbers in the stream. Their places are mostly the same. */
export function cuesOfSample(
  sampler: KlvSampler,
  tracks: readonly TrackDescription[],
  sample: SampleTiming & { readonly data: Uint8Array },
): Cue[] {
  return sampler.add(shownAtMs(tracks, sample), sample.data, tracks[sample.track]?.number ?? sample.track);
}
