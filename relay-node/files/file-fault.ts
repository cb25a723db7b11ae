/** A file cannot be played, or not to its end. The message follows its name, as in "a.mp4 is empty." */
export class FileFault extends Error {
  override readonly name = 'FileFault';
}

/** For a cure, wherever the file itself is wrong. */
export const REMUX = 'Write it again, as with "ffmpeg -i FILE -c:v libx264 -bf 0 -c:a libopus NEW.mp4".';

export function damaged(how: string): FileFault {
  return new FileFault(`is damaged: ${how}. ${REMUX}`);
}

export function cutShort(atMs: number): FileFault {
  return new FileFault(`is cut short, after ${(Math.max(0, atMs) / 1000).toFixed(1)} s. Copy the whole of it again.`);
}
