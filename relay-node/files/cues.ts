import { type Programme, titleOf } from '../../shared/files.ts';
import type { FrameTrack, SourceFrame } from '../stream/frames/frame.ts';
import { damaged, FileFault } from './file-fault.ts';
import type { Reels } from './projector.ts';
import { Splicer } from './splicer.ts';

/** In a row, of frames that have no place on the line, such as sounds that all have one time. */
const MAX_IDLE_FRAMES = 2_000;

/** Where a programme is. */
export interface Place {
  readonly item: string;
  /** From 1. */
  readonly round: number;
}

/** A frame on the programme's line of time, with the tracks that there are when its turn comes. */
export interface Cue {
  readonly frame: SourceFrame;
  readonly tracks: readonly FrameTrack[];
  readonly place: Place;
}

/**
 * The frames of all items, round after round if it loops. An item that fails is told of, in whole sentences, and the
 * next follows. Throws a `FileFault` with the first such message if a whole round has nothing to play.
 */
export async function* cuesOf(
  { items, loop }: Programme,
  reels: Reels,
  { signal, onProblem }: { signal: AbortSignal; onProblem(detail: string): void },
): AsyncGenerator<Cue, void> {
  const cues: Cue[] = [];
  let place: Place;
  const splicer: Splicer = new Splicer((frame) => cues.push({ frame, tracks: splicer.tracks, place }));
  for (let round = 1; round === 1 || loop; round++) {
    let hasPlayed = false;
    let firstProblem: string | undefined;
    for (const item of items) {
      place = { item: titleOf(item), round };
      try {
        const { firsts, frames, remark } = await reels.load(item);
        if (remark) onProblem(`${place.item} ${remark}`);
        splicer.begin(firsts.map(({ track }) => track));
        let idleFrames = 0;
        for await (const frame of frames) {
          splicer.add(frame);
          idleFrames = cues.length > 0 ? 0 : idleFrames + 1;
          if (idleFrames > MAX_IDLE_FRAMES) throw damaged('its times do not advance');
          hasPlayed ||= cues.length > 0;
          yield* cues.splice(0);
        }
      } catch (error) {
        if (signal.aborted) return;
        if (!(error instanceof FileFault)) throw error;
        const problem = `${place.item} ${error.message}`;
        firstProblem ??= problem;
        onProblem(problem);
      }
    }
    if (!hasPlayed) throw new FileFault(firstProblem ?? 'There is nothing to play.');
  }
}
