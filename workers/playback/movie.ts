// Segments of any format as one ordinary MP4, with its tables in front, which every player and editor can seek in.
// A first pass over the indexes makes the tables, and so fixes every byte's place; a second streams the samples.
import type { Span } from '../../shared/api/recording.ts';
import { ascii, joined, type Pieces, sizeOf, uints } from '../../shared/media/bytes.ts';
import { byTrack } from '../../shared/media/mp4/fragment.ts';
import { plainHeader } from '../../shared/media/mp4/movie.ts';
import { SampleTable } from '../../shared/media/mp4/sample-table.ts';
import { describeCodecs, toMs } from '../../shared/media/track.ts';
import { stampOf } from '../../shared/recording/file-name.ts';
import { durationMsOf, startMsOf } from '../../shared/recording/reports.ts';
import type { SampleRecord } from '../../shared/recording/sample-index.ts';
import { MAX_RECORDING } from '../../shared/recording/settings.ts';
import { Refusal } from '../../shared/refusal.ts';
import { sha256Hex } from '../auth/secrets.ts';
import type { Env } from '../env.ts';
import type { ServedFile } from '../http/ranges.ts';
import { inBatches, recordsOf, requireReachable, samplesOf } from './reading.ts';
import { boundsOf, cutAt, follows, type Query, type Segment, type Selection, select, timeIn } from './selection.ts';

/** Recordings that seem to overlap by less do so only because clocks differ. */
const CLOCK_SLACK = { ms: 500, share: 0.0002 } as const;

/** What is used of one segment. */
interface Excerpt {
  readonly segment: Segment;
  readonly first: number;
  readonly end: number;
  /** Samples from this time of the recording on are left out. */
  readonly untilMs: number;
  readonly startedAtMs: number;
}

/** `stem` begins its name. */
export async function movieOf(env: Env, query: Query, stem: string): Promise<ServedFile> {
  const selection = await select(env, query);
  const excerpts = excerptsOf(selection, query);
  requireOneMovie(selection, excerpts);
  const { header, sizes } = await layOut(env, selection.segments[0], excerpts);
  const identity = excerpts.map(({ segment, first, end }, place) => [
    segment.recording.id,
    segment.number,
    first,
    end,
    sizes[place],
  ]);
  return {
    name: `${stem}_${stampOf(excerpts[0]?.startedAtMs ?? 0)}.mp4`,
    type: 'video/mp4',
    size: sizes.reduce((sum, size) => sum + size, sizeOf(header)),
    etag: (await sha256Hex(identity.join())).slice(0, 32),
    async *readFrom(offset) {
      let skip = offset;
      for (const piece of header) {
        if (skip < piece.length) yield piece.subarray(skip);
        skip = Math.max(0, skip - piece.length);
      }
      for (const [place, excerpt] of excerpts.entries()) {
        if (skip < (sizes[place] ?? 0)) yield* dataOf(env, excerpt, skip);
        skip = Math.max(0, skip - (sizes[place] ?? 0));
      }
    },
  };
}

function excerptsOf({ segments }: Selection, span: Span): Excerpt[] {
  const [fromMs, toMs] = boundsOf(span);
  const recordingStarts = segments.filter((segment, place) => segment.recording !== segments[place - 1]?.recording);
  const nextStarts = new Map(recordingStarts.map(({ recording }, place) => [recording, recordingStarts[place + 1]]));
  const startOf = (segment: Segment): number =>
    segment.startedAtMs + (segment.cuts[cutAt(segment, fromMs)]?.[1] ?? 0) - startMsOf(segment);
  return segments.flatMap((segment): Excerpt[] => {
    // A recording begins at the last keyframe, so one that follows another closely repeats its end.
    const next = nextStarts.get(segment.recording);
    const lengthMs = durationMsOf(segment);
    const overlaps =
      next && segment.startedAtMs + lengthMs - startOf(next) > CLOCK_SLACK.ms + CLOCK_SLACK.share * lengthMs;
    const untilAtMs = overlaps ? Math.min(toMs, startOf(next)) : toMs;
    const { cuts, samples } = segment;
    // Audio may have been written a little behind its time, so the next cut is looked into as well.
    const [first, end] = [cuts[cutAt(segment, fromMs)]?.[0] ?? 0, cuts[cutAt(segment, untilAtMs) + 2]?.[0] ?? samples];
    const startedAtMs = startOf(segment);
    return startedAtMs < untilAtMs ? [{ segment, first, end, untilMs: timeIn(segment, untilAtMs), startedAtMs }] : [];
  });
}

function requireOneMovie({ segments, isCut }: Selection, excerpts: readonly Excerpt[]): void {
  const codecs = describeCodecs(segments[0].tracks);
  for (const segment of segments) {
    requireReachable(segment);
    if (describeCodecs(segment.tracks) === codecs) continue;
    const change = `${codecs} to ${describeCodecs(segment.tracks)} at ${new Date(segment.startedAtMs).toISOString()}`;
    throw new Refusal(
      'conflict',
      `The stream changes from ${change}, and one MP4 cannot. Download each side by itself.`,
    );
  }
  if (isCut || excerpts.reduce((sum, { first, end }) => sum + end - first, 0) > MAX_RECORDING.frames) {
    const most = `${MAX_RECORDING.segments} segments and ${MAX_RECORDING.frames} frames, which is about 12 hours`;
    throw new Refusal('too-large', `One download holds at most ${most}. Ask for less, with from= and to=.`);
  }
}

async function* batchesOf(env: Env, { segment, first, end, untilMs }: Excerpt): AsyncGenerator<SampleRecord[][]> {
  const isWanted = ({ track, time }: SampleRecord): boolean => toMs(segment.tracks, track, time) < untilMs;
  for await (const records of recordsOf(env, segment, first, end)) {
    yield inBatches(records)
      .map((batch) => batch.filter(isWanted))
      .filter(({ length }) => length > 0);
  }
}

async function layOut(
  env: Env,
  { tracks }: Segment,
  excerpts: readonly Excerpt[],
): Promise<{ header: Pieces; sizes: number[] }> {
  const tables = tracks.map((track) => new SampleTable(track));
  const sizes: number[] = [];
  let offset = 0;
  let shiftMs: number | undefined;
  for (const [place, excerpt] of excerpts.entries()) {
    const start = offset;
    if (!follows(excerpt.segment, excerpts[place - 1]?.segment)) shiftMs = undefined;
    for await (const batches of batchesOf(env, excerpt)) {
      shiftMs ??= shiftToJoin(excerpt.segment, tables, batches.flat());
      for (const run of batches.flatMap(byTrack)) {
        tables[run[0]?.track ?? 0]?.addChunk(offset, run, shiftMs);
        offset += bytesIn(run);
      }
    }
    sizes.push(offset - start);
  }
  const startMs = Math.min(...tables.flatMap((table) => table.startMs ?? []));
  const contents = tables.map((table) => table.finish(startMs));
  const header = [...plainHeader(tracks, contents), uints(4, 1), ascii('mdat'), uints(8, 16 + offset)];
  for (const table of tables) table.moveChunks(sizeOf(header));
  return { header, sizes };
}

/** Puts these records after what is there. The sound runs on without a gap if it can, since players overlook gaps in it. */
function shiftToJoin({ tracks }: Segment, tables: readonly SampleTable[], records: readonly SampleRecord[]): number {
  const shifts = tracks.flatMap(({ kind }, track) => {
    const [tail, first] = [tables[track]?.tail, records.find((record) => record.track === track)];
    if (!tail || !first) return [];
    const mayShorten = kind === 'video' && tracks.length > 1;
    return (mayShorten ? tail.startMs + 1 : tail.endMs) - toMs(tracks, track, first.time);
  });
  return shifts.length > 0 ? Math.max(...shifts) : 0;
}

async function* dataOf(env: Env, excerpt: Excerpt, offset: number): AsyncGenerator<Uint8Array> {
  let skip = offset;
  for await (const batches of batchesOf(env, excerpt)) {
    while (batches[0] && bytesIn(batches[0]) <= skip) skip -= bytesIn(batches.shift() ?? []);
    for await (const samples of samplesOf(env, excerpt.segment, batches)) {
      yield joined(byTrack(samples).flatMap((run) => run.map(({ data }) => data))).subarray(skip);
      skip = 0;
    }
  }
}

function bytesIn(records: readonly SampleRecord[]): number {
  return records.reduce((sum, { size }) => sum + size, 0);
}
