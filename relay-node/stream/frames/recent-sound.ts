import { MAX_RECENT_GOP_MS } from '../recent-gop.ts';
import type { Frame } from './frame.ts';

/** Enough for sixteen tracks. Past either, the oldest go. */
const MOST = { bytes: 8 * 1024 * 1024, frames: 16_384 } as const;

/** Sound and data as far back as any video's last keyframe can be, since each video has its keyframes at other times. */
export class RecentSound {
  #frames: Frame[] = [];
  #bytes = 0;

  since(fromMs: number): Frame[] {
    return this.#frames.filter(({ decodeMs }) => decodeMs >= fromMs);
  }

  add(frame: Frame): void {
    this.#frames.push(frame);
    this.#bytes += frame.data.length;
    for (let [oldest] = this.#frames; oldest; [oldest] = this.#frames) {
      const fits = this.#bytes <= MOST.bytes && this.#frames.length <= MOST.frames;
      if (fits && frame.decodeMs - oldest.decodeMs <= MAX_RECENT_GOP_MS) return;
      this.#bytes -= oldest.data.length;
      this.#frames.shift();
    }
  }

  clear(): void {
    this.#frames = [];
    this.#bytes = 0;
  }
}
