// The WebVTT that goes with a part of a playlist, made on request from the KLV in the recording.
import { KlvSampler } from '../../shared/media/klv/sampler.ts';
import { type Cue, webVttSegment } from '../../shared/media/webvtt.ts';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { cuesOfSample, isKlv, shownAtMs } from '../../shared/recording/klv-track.ts';
import { startMsOf } from '../../shared/recording/reports.ts';
import { inBatches, type SampleRecord } from '../../shared/recording/sample-index.ts';
import { settle, valueIn } from '../../shared/refusal.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { currentConfig } from '../config/store.ts';
import type { Env } from '../env.ts';
import { samplesOfPart } from './hls-part.ts';
import { recordReadsOf, samplesOf } from './reading.ts';
import { type Segment, selectSegment } from './selection.ts';

/** Each part reads the media of two intervals before it, so a longer one counts as this. */
const MAX_INTERVAL_MS = 10_000;

/** Some samples of a segment, from `first` up to `end`. */
interface Stretch {
  readonly segment: Segment;
  readonly first: number;
  readonly end: number;
}

/** As the stream's app has it now. 0 for no track. */
export async function klvIntervalMsOf(env: Env, path: string): Promise<number> {
  const { klvSamplingMs } = (await currentConfig(env)).findApp(splitPath(path)) ?? DEFAULT_POLICY;
  return Math.min(klvSamplingMs, MAX_INTERVAL_MS);
}

/** Without cues for a recording that has no KLV, since a playlist may join both kinds. */
export async function klvPart(env: Env, segment: Segment, cut: number, shiftMs: number): Promise<string> {
  const own = { segment, ...samplesOfPart(segment, cut) };
  const intervalMs = await klvIntervalMsOf(env, segment.recording.path);
  const cues: Cue[] = [];
  if (intervalMs > 0 && segment.tracks.some(isKlv)) {
    const sampler = new KlvSampler(intervalMs);
    const startMs = segment.cuts[cut]?.[1] ?? 0;
    const fromMs = startMs - sampler.warmUpMs;
    for (const earlier of await stretchesBefore(env, own, fromMs))
      cues.push(...(await cuesIn(env, earlier, sampler, fromMs)).filter(({ endMs }) => endMs > startMs));
    // Whatever their times, since KLV that came early or late is in no other part.
    cues.push(...(await cuesIn(env, own, sampler, 0)));
  }
  const shifted = cues.map((cue) => ({ ...cue, startMs: cue.startMs + shiftMs, endMs: cue.endMs + shiftMs }));
  return webVttSegment(shifted, { startMs: 0, endMs: Number.POSITIVE_INFINITY });
}

/** In order, back to the cut that holds `fromMs`, or as far as the recording is still to be had. */
async function stretchesBefore(env: Env, own: Stretch, fromMs: number): Promise<Stretch[]> {
  const upTo = (segment: Segment, end: number): Stretch => {
    const [first = 0] = segment.cuts.findLast(([, timeMs]) => timeMs <= fromMs) ?? [];
    return { segment, first, end };
  };
  const stretches = [upTo(own.segment, own.first)];
  for (let { segment } = own; startMsOf(segment) > fromMs && segment.number > 0; ) {
    const previous = valueIn(await settle(() => selectSegment(env, segment.recording, segment.number - 1)));
    if (!previous || previous.place === 'unreachable') break;
    stretches.unshift(upTo(previous, previous.samples));
    segment = previous;
  }
  return stretches;
}

async function cuesIn(env: Env, { segment, first, end }: Stretch, sampler: KlvSampler, fromMs: number): Promise<Cue[]> {
  const { tracks } = segment;
  const isWanted = (record: SampleRecord): boolean =>
    isKlv(tracks[record.track]) && shownAtMs(tracks, record) >= fromMs;
  const cues: Cue[] = [];
  for (const read of recordReadsOf(env, segment, first, end)) {
    for await (const batch of samplesOf(env, segment, inBatches(await read(), isWanted)))
      cues.push(...batch.flatMap((sample) => cuesOfSample(sampler, tracks, sample)));
  }
  return cues;
}
