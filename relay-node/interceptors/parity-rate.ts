import { LossSampler } from '../protocols/rtcp/loss-sampler.ts';
import type { ReceptionReport } from '../protocols/rtcp/packet.ts';
import { LossLevel } from './loss-level.ts';

/** Bytes of parity for each byte of video: this many times the viewer's loss, up to a limit. */
const SHARE_FOR_LOSS = 5;
export const MAX_PARITY_SHARE = 0.5;
/** Parity cannot make good more loss than this. It is the mark of a full link, which parity would only fill further. */
const FULL_LINK_LOSS = 0.25;
export const FULL_LINK_PAUSE_MS = 10_000;

/** How much parity one viewer's link calls for. */
export class ParityRate {
  readonly #sampler = new LossSampler();
  #loss = new LossLevel();
  #pausedUntilMs = 0;

  read(report: ReceptionReport, nowMs: number): void {
    const loss = this.#sampler.read(report);
    if (loss === undefined) return;
    if (loss > FULL_LINK_LOSS) {
      this.#loss = new LossLevel();
      this.#pausedUntilMs = nowMs + FULL_LINK_PAUSE_MS;
    } else if (nowMs >= this.#pausedUntilMs) {
      this.#loss.add(loss, nowMs);
    }
  }

  shareAt(nowMs: number): number {
    return Math.min(MAX_PARITY_SHARE, SHARE_FOR_LOSS * this.#loss.at(nowMs));
  }
}
