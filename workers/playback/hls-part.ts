// What a playlist names: each stretch from one cut to the next, made as fMP4 on request, whatever the format.
import { joined } from '../../shared/media/bytes.ts';
import { fragment } from '../../shared/media/mp4/fragment.ts';
import { fragmentedHeader } from '../../shared/media/mp4/movie.ts';
import { mediaTracksOf, type TrackDescription, timescaleOf } from '../../shared/media/track.ts';
import { inBatches, type SampleRecord } from '../../shared/recording/sample-index.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { recordReadsOf, requireReachable, samplesOf } from './reading.ts';
import type { Segment } from './selection.ts';

/** A browser takes one track of each kind. */
export function hlsTracksOf({ tracks }: Segment): TrackDescription[] {
  return mediaTracksOf(tracks).filter(({ kind }, place) => kind !== tracks[place - 1]?.kind);
}

export function initialization(segment: Segment): Uint8Array {
  return joined(fragmentedHeader(hlsTracksOf(segment)));
}

/** From the sample `first` up to `end`. Throws if they cannot be had. */
export function samplesOfPart(segment: Segment, cut: number): { first: number; end: number } {
  const { cuts, samples, state } = segment;
  requireReachable(segment);
  const [first, end] = [cuts[cut]?.[0], cuts[cut + 1]?.[0] ?? (state === 'open' ? undefined : samples)];
  if (first === undefined || end === undefined)
    throw new Refusal('not-found', 'The segment has no such part, or not yet.');
  return { first, end };
}

export async function* part(env: Env, segment: Segment, cut: number, shiftMs: number): AsyncGenerator<Uint8Array> {
  const tracks = hlsTracksOf(segment);
  const { first, end } = samplesOfPart(segment, cut);
  const shiftOf = (track: number): number => Math.round((shiftMs * timescaleOf(tracks, track)) / 1000);
  let fragments = 0;
  for (const read of recordReadsOf(env, segment, first, end)) {
    const batches = inBatches(withExactDurations(await read()), ({ track }) => track < tracks.length);
    for await (const batch of samplesOf(env, segment, batches)) {
      yield joined(
        fragment(
          ++fragments,
          batch.map((sample) => ({ ...sample, time: sample.time + shiftOf(sample.track) })),
        ),
      );
    }
  }
}

/** A browser takes a frame that ends well before the next for a break, and skips to the next keyframe. */
function withExactDurations(records: readonly SampleRecord[]): SampleRecord[] {
  const nextTimes = new Map<number, number>();
  const exact = records.toReversed().map((record) => {
    const { track, time, duration } = record;
    const nextTime = nextTimes.get(track) ?? time + duration;
    nextTimes.set(track, time);
    return { ...record, duration: nextTime - time };
  });
  return exact.reverse();
}
