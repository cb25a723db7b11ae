// Items with no media in them, for a player on a made-up clock.
import { FileFault } from '../../relay-node/files/file-fault.ts';
import { merge, reelOf } from '../../relay-node/files/reel.ts';
import { frameOf } from './made-up-streams.ts';

/** Each frame's data is its number in its track. */
async function* framesOf({ track, count, stepMs, durationMs = stepMs, faultAt }, counts) {
  for (let number = 0; number < count; number++) {
    if (number === faultAt) throw new FileFault('is cut short.');
    counts.frames++;
    yield { ...frameOf(track, number, number * stepMs), durationMs };
  }
}

/** `files` has, by name, a list of `{ track, count, stepMs }`. Any other name is missing. */
export function madeUpReels(files) {
  const counts = { opened: 0, closed: 0, frames: 0 };
  function createReels() {
    let isClosed = false;
    counts.opened++;
    return {
      async load(name) {
        if (!files[name]) throw new FileFault('does not exist.');
        return merge(await Promise.all(files[name].map((run) => reelOf(framesOf(run, counts)))));
      },
      close() {
        if (!isClosed) counts.closed++;
        isClosed = true;
      },
    };
  }
  return { counts, createReels };
}
