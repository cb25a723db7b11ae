// Segments of any format as one ordinary MP4, with its tables in front, which every player and editor can seek in.
// A first pass over the indexes makes the tables, and so fixes every byte's place; a second streams the samples.
import type { Span } from '../../shared/api/recording.ts';
import { ascii, joined, type Pieces, sizeOf, uints } from '../../shared/media/bytes.ts';
import { codecStringOf } from '../../shared/media/mp4/codec-string.ts';
import { byTrack } from '../../shared/media/mp4/fragment.ts';
import { plainHeader } from '../../shared/media/mp4/movie.ts';
import { SampleTable } from '../../shared/media/mp4/sample-table.ts';
import { mediaTracksOf, toMs } from '../../shared/media/track.ts';
import { stampOf } from '../../shared/recording/file-name.ts';
import { durationMsOf, startMsOf } from '../../shared/recording/reports.ts';
import { inBatches, type SampleRecord } from '../../shared/recording/sample-index.ts';
import { MAX_RECORDING } from '../../shared/recording/settings.ts';
import { Refusal } from '../../shared/refusal.ts';
import { sha256Hex } from '../auth/secrets.ts';
import type { Env } from '../env.ts';
import type { ServedFile } from '../http/ranges.ts';
import { recordReadsOf, requireReachable, samplesOf } from './reading.ts';
import { boundsOf, cutAt, follows, type Segment, type Selection, timeIn } from './selection.ts';

/** Recordings that seem to overlap by less do so only because clocks differ. */
const CLOCK_SLACK = { ms: 500, share: 0.0002 } as const;

/** Their sample entries are the same in every recording. */
const FIXED_FORMATS = ['opus', 'PCMU', 'PCMA'];

/** A Worker may have six connections open. */
const READS_AT_ONCE = 6;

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
export async function movieOf(env: Env, selection: Selection, query: Span, stem: string): Promise<ServedFile> {
  const excerpts = excerptsOf(selection, query);
  requireOneMovie(selection, excerpts);
  const { header, sizes } = await layOut(env, selection.segments[0], excerpts);
  const identity = excerpts.map(({ segment, first }, place) => [
    segment.recording.id,
    segment.number,
    first,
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
  const codecs = describeEntries(segments[0]);
  for (const segment of segments) {
    requireReachable(segment);
    if (describeEntries(segment) === codecs) continue;
    const change = `${codecs} to ${describeEntries(segment)} at ${new Date(segment.startedAtMs).toISOString()}`;
    throw new Refusal(
      'conflict',
      `The stream changes from ${change}, and one MP4 cannot. Download each side by itself.`,
    );
  }
  if (isCut || excerpts.reduce((sum, { first, end }) => sum + end - first, 0) > MAX_RECORDING.frames) {
    const most = `${MAX_RECORDING.segments} segments, ${MAX_RECORDING.frames} frames and ${MAX_RECORDING.seconds / 3600} hours`;
    throw new Refusal('too-large', `One download holds at most ${most}. Ask for less, with from= and to=.`);
  }
}

/** All that must hold throughout a track of MP4. Video repeats its configuration in each keyframe, and may change it. */
function describeEntries({ tracks }: Segment): string {
  const entries = mediaTracksOf(tracks).map((track) => {
    const { kind, codec, timescale, channels } = track;
    if (kind === 'video' || FIXED_FORMATS.includes(codec)) return codec;
    return `${codec} (${codecStringOf(track)}, ${timescale} Hz, ${channels} ${channels === 1 ? 'channel' : 'channels'})`;
  });
  return entries.join(' and ');
}

/** Each reads the next of the excerpt's index. */
function readsOf(env: Env, { segment, first, end, untilMs }: Excerpt): (() => Promise<SampleRecord[][]>)[] {
  const tracks = mediaTracksOf(segment.tracks);
  const isWanted = ({ track, time }: SampleRecord): boolean =>
    track < tracks.length && toMs(tracks, track, time) < untilMs;
  return recordReadsOf(env, segment, first, end).map((read) => async () => inBatches(await read(), isWanted));
}

/** In order, with the next few already under way. */
async function* readAhead<Value>(reads: readonly (() => Promise<Value>)[]): AsyncGenerator<Value> {
  const underWay: Promise<Value>[] = [];
  for (const read of reads) {
    const value = read();
    // It fails when its turn comes, if that does.
    value.catch(() => {});
    if (underWay.push(value) === READS_AT_ONCE) yield* underWay.splice(0, 1);
  }
  yield* underWay;
}

async function layOut(
  env: Env,
  first: Segment,
  excerpts: readonly Excerpt[],
): Promise<{ header: Pieces; sizes: number[] }> {
  const tracks = mediaTracksOf(first.tracks);
  const tables = tracks.map((track) => new SampleTable(track));
  const sizes = excerpts.map(() => 0);
  const reads = excerpts.flatMap((excerpt, place) =>
    readsOf(env, excerpt).map((read) => async () => ({ place, segment: excerpt.segment, batches: await read() })),
  );
  let offset = 0;
  let shiftMs = 0;
  let previous: Segment | undefined;
  for await (const { place, segment, batches } of readAhead(reads)) {
    if (segment !== previous && !follows(segment, previous)) shiftMs = shiftToJoin(segment, tables, batches.flat());
    previous = segment;
    for (const run of batches.flatMap(byTrack)) {
      tables[run[0]?.track ?? 0]?.addChunk(offset, run, shiftMs);
      offset += bytesIn(run);
      sizes[place] = (sizes[place] ?? 0) + bytesIn(run);
    }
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
    const mayShorten = kind === 'video' && tables.length > 1;
    return (mayShorten ? tail.startMs + 1 : tail.endMs) - toMs(tracks, track, first.time);
  });
  return shifts.length > 0 ? Math.max(...shifts) : 0;
}

async function* dataOf(env: Env, excerpt: Excerpt, offset: number): AsyncGenerator<Uint8Array> {
  let skip = offset;
  for (const read of readsOf(env, excerpt)) {
    const batches = await read();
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
