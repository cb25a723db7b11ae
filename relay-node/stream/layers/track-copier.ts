import { nowMs } from '../../net/clock.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, wrap } from '../../protocols/wrapping.ts';
import { VIDEO_CLOCK_RATE } from '../frames/frame.ts';
import { MAX_GOP_PACKETS } from '../gop-buffer.ts';
import { Inlet } from '../inlet.ts';
import type { TrackClock } from '../timeline.ts';
import type { Track } from '../track.ts';
import type { SourcePacket } from '../track-feed.ts';

/** What becomes of each packet. One whose payload is taken away is left out, and leaves no gap. */
export type Sieve = (packet: TrackPacket) => TrackPacket;

/** Makes one track of video the source of another, which hands its readers' wishes for keyframes back. */
export class TrackCopier {
  readonly #from: Track;
  readonly #to: Track;
  readonly #sift: Sieve;
  #run: { clock: TrackClock; inlet: Inlet };
  #passedOnAtMs: number | undefined;

  /** It starts with what `from` delivers next, or with `startWith`. */
  constructor(from: Track, to: Track, sift: Sieve = (packet) => packet) {
    this.#from = from;
    this.#to = to;
    this.#sift = sift;
    this.#run = this.#begin();
    from.flush();
    from.addReader(this.#read);
  }

  /** The start of a keyframe that is coming in. */
  startWith(begun: readonly TrackPacket[]): void {
    this.#read(begun);
  }

  /** For a copy that starts between keyframes. It goes back to the last one if that is held, or waits for the next. */
  startLate(): void {
    const atMs = nowMs();
    const liveTimestamp = this.#from.clockAt(atMs);
    const past = this.#from.recallRecent(atMs).map((packet) => ({
      packet: this.#convert(packet),
      arrivalMs: atMs - (1000 * (liveTimestamp - packet.timestamp)) / VIDEO_CLOCK_RATE,
    }));
    this.#run.inlet.joinLate(past, atMs);
    this.#exchange(atMs);
  }

  /** If the source has started anew, perhaps in another codec, the copy does so now and not at its first packet. */
  review(): void {
    if (this.#run.clock === this.#from.clock) return;
    this.#run.inlet.disconnect();
    this.#run = this.#begin();
  }

  close(): void {
    this.#from.removeReader(this.#read);
    this.#run.inlet.disconnect();
  }

  readonly #read = (burst: readonly TrackPacket[]): void => {
    const atMs = nowMs();
    this.review();
    for (const packet of burst) this.#run.inlet.write(this.#convert(packet), atMs);
    this.#exchange(atMs);
  };

  #begin(): { clock: TrackClock; inlet: Inlet } {
    const { format, reorders, clock } = this.#from;
    const inlet = new Inlet(format);
    this.#to.restart(format, reorders);
    inlet.connect(this.#to, nowMs(), MAX_GOP_PACKETS);
    return { clock, inlet };
  }

  #convert(original: TrackPacket): SourcePacket {
    const { index, timestamp, marker, extensions, payload } = this.#sift(original);
    const numbers = { sequenceNumber: wrap(index, SEQUENCE_RANGE), timestamp: wrap(timestamp, TIMESTAMP_RANGE) };
    return { ...numbers, marker, extensions, payload };
  }

  /** The copy learns the source's clock and habits, and the source what the copy's readers want. */
  #exchange(atMs: number): void {
    const { inlet, clock } = this.#run;
    const report = clock.epochByReport;
    if (report) {
      const timestamp = Math.round(((report.atMs - report.epochMs) * VIDEO_CLOCK_RATE) / 1000);
      inlet.synchronize(wrap(timestamp, TIMESTAMP_RANGE), report.atMs);
    }
    inlet.noteKeyframeHabit(!this.#from.answersRequests(atMs));
    const { keyframeWantedAtMs } = inlet;
    if (keyframeWantedAtMs !== undefined && keyframeWantedAtMs !== this.#passedOnAtMs) this.#from.requestKeyframe(atMs);
    this.#passedOnAtMs = keyframeWantedAtMs;
  }
}
