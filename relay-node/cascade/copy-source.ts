import type { EndReason } from '../../shared/reasons.ts';
import { nowMs } from '../net/clock.ts';
import { MAX_WAITING_BYTES } from '../protocols/cascade/sender.ts';
import { MalformedError } from '../protocols/malformed.ts';
import { type Frame, type FrameTrack, keyOfTrack } from '../stream/frames/frame.ts';
import { FrameInlet } from '../stream/frames/frame-inlet.ts';
import type { Inlet } from '../stream/inlet.ts';
import type { StreamSource } from '../stream/source.ts';
import { SenderClock } from '../stream/timeline.ts';
import { FIRST_VIDEO_ID, frameTracksOf, inletsFor, quirkOf, type SourceDescription } from './description.ts';
import type { Burst, CarriedFrame } from './media-messages.ts';
import type { Message } from './messages.ts';

/** Twice what a stream keeps. */
const MAX_PAST = { pieces: 40_000, bytes: MAX_WAITING_BYTES } as const;

/** One source of a parent's stream, as the source of a copy. */
export class CopySource implements StreamSource {
  readonly id = 'copy';
  readonly createdAtMs = nowMs();
  readonly heardAtMs = this.createdAtMs;
  readonly run: number;
  readonly inlets: readonly Inlet[];
  readonly frames: FrameInlet | undefined;
  /** By place, and by id. */
  readonly #inlets: ReadonlyMap<number, Inlet>;
  #tracks = new Map<number, FrameTrack>();
  /** A named video's place, and so the id that it goes under, changes as others come and go. The inlet must not see that. */
  #nextVideoId = 2 * FIRST_VIDEO_ID;
  #askedAtMs: number | undefined;
  readonly #clock = new SenderClock();
  readonly close: (reason: EndReason) => void;
  /** It is held until all of it has come, since only then can it be hurried. */
  #past: { bursts: Burst[]; frames: CarriedFrame[]; pieces: number; bytes: number } | undefined;

  constructor(description: SourceDescription, close: (reason: EndReason) => void) {
    this.run = description.run;
    this.close = close;
    this.#inlets = inletsFor(description);
    this.inlets = [...this.#inlets.values()];
    this.frames = description.packets.length > 0 ? undefined : new FrameInlet();
    if (this.frames) {
      this.frames.onKeyframeWanted = ({ name }) => {
        // Of sources of frames, only a channel can pass this on.
        if (name) this.#askedAtMs = nowMs();
      };
    }
    if (description.hasPast) this.#past = { bursts: [], frames: [], pieces: 0, bytes: 0 };
    this.update(description);
  }

  /** When a reader last asked. For packets, nothing if a keyframe has come since. */
  get keyframeWantedAtMs(): number | undefined {
    const wanted = this.#past ? [] : this.inlets.flatMap(({ keyframeWantedAtMs }) => keyframeWantedAtMs ?? []);
    return wanted.length > 0 ? Math.max(...wanted) : this.#askedAtMs;
  }

  onAir(): void {}

  onDemoted(): void {}

  /** For a description of the same run. Tracks of packets show their changes by themselves. */
  update(description: SourceDescription): void {
    const known = [...this.#tracks.values()];
    const adopt = (track: FrameTrack): FrameTrack => {
      const isNamedVideo = track.id >= FIRST_VIDEO_ID;
      const isSame = (other: FrameTrack): boolean =>
        keyOfTrack(other) === keyOfTrack(isNamedVideo ? { ...track, id: other.id } : track);
      return known.find(isSame) ?? (isNamedVideo ? { ...track, id: this.#nextVideoId++ } : track);
    };
    this.#tracks = new Map(frameTracksOf(description).map((track) => [track.id, adopt(track)]));
    const tracks = [...this.#tracks.values()];
    const own = this.#tracks.get(FIRST_VIDEO_ID);
    if (own) this.#tracks.set(0, own);
    this.frames?.declare(tracks, quirkOf(description));
  }

  /** Throws `MalformedError`. */
  take(message: Message, atMs: number): void {
    if (message.is === 'burst') this.#takeBurst(message, atMs);
    else if (message.is === 'frame') this.#takeFrame(message);
    else if (message.is === 'live') this.#goLive(atMs);
    else if (message.is === 'damage') this.frames?.noteDamage();
    else if (message.is === 'clock') {
      const localMs = this.#clock.toLocalMs(message.atMs, atMs);
      for (const [place, inlet] of this.#inlets) {
        const timestamp = message.timestamps[place];
        if (typeof timestamp === 'number') inlet.synchronize(timestamp, localMs);
        inlet.noteKeyframeHabit(message.ignoresKeyframeRequests);
      }
    }
  }

  #takeBurst(burst: Burst, atMs: number): void {
    const inlet = this.#inlets.get(burst.track);
    this.#past?.bursts.push(burst);
    for (const packet of burst.packets) {
      if (this.#past) this.#count(this.#past, packet.payload);
      else inlet?.write(packet, atMs);
    }
  }

  #takeFrame(carried: CarriedFrame): void {
    const track = this.#tracks.get(carried.track);
    this.#past?.frames.push(carried);
    if (this.#past) this.#count(this.#past, carried.frame.data);
    else if (track) this.frames?.write({ ...carried.frame, track });
  }

  #count(past: { pieces: number; bytes: number }, { length }: Buffer): void {
    past.bytes += length;
    if (++past.pieces > MAX_PAST.pieces || past.bytes > MAX_PAST.bytes) throw new MalformedError('the past has no end');
  }

  #goLive(atMs: number): void {
    if (!this.#past) return;
    const { bursts, frames } = this.#past;
    this.#past = undefined;
    for (const [place, inlet] of this.#inlets) {
      const own = bursts.filter(({ track }) => track === place);
      const past = own.flatMap(({ packets, ageMs }) => packets.map((packet) => ({ packet, arrivalMs: atMs - ageMs })));
      inlet.joinLate(past, atMs);
    }
    this.frames?.joinLate(
      frames.flatMap(({ track: id, ageMs, frame }): Frame[] => {
        const track = this.#tracks.get(id);
        return track ? [{ ...frame, track, capturedAtMs: atMs - ageMs }] : [];
      }),
    );
  }
}
