// What every reader of a format gives, and how the tracks of one or two files become one run of frames.
import type { MediaKind } from '../codecs/catalog.ts';
import type { SourceFrame } from '../stream/frames/frame.ts';

/** A keyframe of 8K is smaller. */
export const MAX_FRAME_BYTES = 16 * 1024 * 1024;
/** Sound that starts less before the picture only primes the decoder, or makes up for the delay of B-frames. */
const MAX_LEAD_IN_MS = 150;

/** In order of decoding. A picture has its duration if the file gives one. It throws only a `FileFault`. */
export type Frames = AsyncGenerator<SourceFrame, void>;

export interface Reel {
  /** The first frame of each track, which also comes among `frames`. Video starts at a keyframe. */
  readonly firsts: readonly SourceFrame[];
  readonly frames: Frames;
  /** What is left out, as words that follow the name of the file. */
  readonly remark?: string;
}

/** Of the frames of one track. */
export async function reelOf(frames: Frames): Promise<Reel> {
  const { value: first } = await frames.next();
  const firsts = first ? [first] : [];
  return { firsts, frames: following(firsts, frames) };
}

export async function* following(opening: readonly SourceFrame[], rest: Frames): Frames {
  yield* opening;
  yield* rest;
}

export function merge(reels: readonly Reel[]): Reel {
  return { firsts: reels.flatMap(({ firsts }) => firsts), frames: interleave(reels.map(({ frames }) => frames)) };
}

/** With its start at 0, and with the tracks of one kind if that is given. */
export function rewind(reel: Reel, kind?: MediaKind): Reel {
  const isWanted = ({ track }: SourceFrame): boolean => !kind || track.kind === kind;
  const firsts = reel.firsts.filter(isWanted);
  const startOf = (wanted: MediaKind): number =>
    Math.min(...firsts.flatMap(({ track, presentMs }) => (track.kind === wanted ? presentMs : [])));
  const [videoMs, audioMs] = [startOf('video'), startOf('audio')];
  const startMs = audioMs < videoMs - MAX_LEAD_IN_MS ? audioMs : videoMs;
  async function* shifted(): Frames {
    for await (const frame of reel.frames) {
      if (isWanted(frame)) yield { ...frame, decodeMs: frame.decodeMs - startMs, presentMs: frame.presentMs - startMs };
    }
  }
  return { ...reel, firsts, frames: shifted() };
}

async function* interleave(runs: readonly Frames[]): Frames {
  const heads = new Map<Frames, SourceFrame>();
  const advance = async (run: Frames): Promise<void> => {
    const { value } = await run.next();
    if (value) heads.set(run, value);
    else heads.delete(run);
  };
  for (const run of runs) await advance(run);
  while (heads.size > 0) {
    const [run, frame] = [...heads].reduce((best, head) => (head[1].decodeMs < best[1].decodeMs ? head : best));
    yield frame;
    await advance(run);
  }
}
