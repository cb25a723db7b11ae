import { type Pieces, sizeOf, uints } from '../bytes.ts';
import type { Sample, SampleTiming } from '../track.ts';
import { box, fullBox } from './box.ts';

const BASE_IS_MOOF = 0x02_0000;
/** A data offset, and for each sample its duration, size, flags and composition offset. */
const RUN_FIELDS = 0x0f01;
const SAMPLE_FLAGS = { keyframe: 0x0200_0000, other: 0x0101_0000 } as const;
const BOX_HEADER_BYTES = 8;

/** One list for each track, in the order that the tracks first appear. */
export function byTrack<T extends SampleTiming>(samples: readonly T[]): T[][] {
  return [...Map.groupBy(samples, ({ track }) => track).values()];
}

/** A `moof` and its `mdat`, which ends with the samples' own data, in the order of `byTrack`. */
export function fragment(sequenceNumber: number, samples: readonly Sample[]): Pieces {
  const runs = byTrack(samples);
  const data = runs.map((run) => run.map((sample) => sample.data));
  const moofAfter = (dataOffset: number): Pieces => {
    const trafs = runs.flatMap((run, place) => traf(run, dataOffset + sizeOf(data.slice(0, place).flat())));
    return box('moof', fullBox('mfhd', 0, 0, uints(4, sequenceNumber)), trafs);
  };
  return [...moofAfter(sizeOf(moofAfter(0)) + BOX_HEADER_BYTES), ...box('mdat', data.flat())];
}

function traf(run: readonly Sample[], dataOffset: number): Pieces {
  const { track = 0, time = 0 } = run[0] ?? {};
  const fields = run.flatMap(({ duration, data, keyframe, compositionOffset }) => [
    duration,
    data.length,
    keyframe ? SAMPLE_FLAGS.keyframe : SAMPLE_FLAGS.other,
    compositionOffset,
  ]);
  return box(
    'traf',
    fullBox('tfhd', 0, BASE_IS_MOOF, uints(4, track + 1)),
    fullBox('tfdt', 1, 0, uints(8, time)),
    fullBox('trun', 0, RUN_FIELDS, uints(4, run.length, dataOffset, ...fields)),
  );
}
