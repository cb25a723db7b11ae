import { durationMsOf, SILENCE_MS, silenceIn } from '../../codecs/audio.ts';
import type { Codec } from '../../codecs/catalog.ts';
import type { FrameReader } from './frame.ts';

/** Encoders' timestamps wobble by less. */
const MAX_OVERLAP_MS = 15;
/** A longer gap is left open, and no recording lasts through one. */
export const MAX_FILL_MS = 25_000;

/**
 * Lays audio frames end to end. Players count samples and overlook gaps, so each pause for DTX, each lost packet and each
 * change of publisher would put the sound ahead of the picture for good. Silence fills them.
 */
export class UnbrokenAudio {
  readonly #emit: FrameReader;
  #endMs: number | undefined;

  constructor(emit: FrameReader) {
    this.#emit = emit;
  }

  /** If no audio has come yet, it will start here. */
  startBy(atMs: number): void {
    this.#endMs ??= atMs;
  }

  add(codec: Codec, data: Buffer, stampedMs: number, capturedAtMs: number): void {
    this.fill(codec, stampedMs, capturedAtMs);
    const durationMs = durationMsOf(codec, data);
    if ((this.#endMs ?? stampedMs) - stampedMs > MAX_OVERLAP_MS) return;
    if (durationMs > 0) this.#append(codec, data, durationMs, capturedAtMs);
    else this.#append(codec, silenceIn(codec), SILENCE_MS, capturedAtMs);
  }

  /** To the nearest frame. */
  fill(codec: Codec, untilMs: number, capturedAtMs: number): void {
    if (this.#endMs === undefined || untilMs - this.#endMs > MAX_FILL_MS) this.#endMs = untilMs;
    for (let gapMs = untilMs - this.#endMs; gapMs > SILENCE_MS / 2; gapMs -= SILENCE_MS) {
      this.#append(codec, silenceIn(codec), SILENCE_MS, capturedAtMs - gapMs);
    }
  }

  #append(codec: Codec, data: Buffer, durationMs: number, capturedAtMs: number): void {
    const decodeMs = this.#endMs ?? 0;
    this.#endMs = decodeMs + durationMs;
    this.#emit({ kind: 'audio', codec, data, decodeMs, presentMs: decodeMs, durationMs, capturedAtMs });
  }
}
