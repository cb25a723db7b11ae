import type { Epoch, Header } from '../protocols/segments.ts';
import type { Frame, FrameTrack } from '../stream/frames/frame.ts';
import { describeTrack, sampleOf } from '../stream/frames/samples.ts';
import type { Cadence } from './cadence.ts';
import type { Boundary, Epochs } from './epochs.ts';
import type { Packer, Packing } from './packing.ts';
import type { SegmentWindow } from './window.ts';

/** Sound that waits for a new publisher's first picture. Beyond this, the oldest goes. */
const MAX_EARLY_FRAMES = 128;
/** Sound is laid end to end, so a longer hole in it is a break. */
const MAX_SOUND_HOLE_MS = 500;
/** A source whose clock stands still would fill one part for ever. Beyond this, its frames are left out until a keyframe. */
const MAX_PART = { frames: 4_096, bytes: 32 * 1024 * 1024 } as const;

export interface SegmenterOptions {
  readonly packing: Packing;
  readonly cadence: Cadence;
  readonly epochs: Epochs;
  readonly window: SegmentWindow;
  /** The origin, on the stream's line of time. */
  readonly zeroMs: number;
  /** Frames from before this are those that the stream had kept. */
  readonly startedAtMs: number;
  /** Whether a lane of video is going to begin a new publisher's epoch. */
  awaitsPicture(): boolean;
}

/** One epoch of the lane, while it is being written. */
interface Run {
  readonly epoch: Epoch;
  readonly header: Header;
  readonly packer: Packer;
  readonly tracks: readonly FrameTrack[];
  /** The first frame of the first track, and its latest. */
  readonly first: Frame;
  last: Frame;
  segmentAtMs: number;
  frames: Frame[];
  bytes: number;
}

/** Cuts the frames of one lane into parts and segments. Its first track sets the times. It has no timer. */
export class Segmenter {
  readonly #options: SegmenterOptions;
  #tracks: readonly FrameTrack[] = [];
  #run: Run | undefined;
  /** It has written all that it will of this one. */
  #ended: Epoch | undefined;
  #early: Frame[] = [];

  constructor(options: SegmenterOptions) {
    this.#options = options;
  }

  /** They take effect at the next keyframe. */
  setTracks(tracks: readonly FrameTrack[]): void {
    this.#tracks = tracks;
  }

  add(frame: Frame): void {
    if (frame.decodeMs < this.#options.zeroMs) return;
    const leads = frame.track === this.#tracks[0];
    const boundary = leads && (frame.setup || frame.track.kind === 'audio') && this.#boundaryBefore(frame);
    const run = this.#run;
    if (boundary) this.#cross(boundary, frame);
    else if (frame.track === run?.tracks[0]) this.#lead(run, frame);
    else if (run?.tracks.includes(frame.track)) this.#hold(run, frame);
  }

  /** Ends the open segment, and with it the lane's epoch. The last picture is shown until `untilMs`, if that is soon. */
  flush(untilMs = Number.POSITIVE_INFINITY): void {
    const run = this.#run;
    if (!run) return;
    const { decodeMs, durationMs } = run.last;
    this.#endSegment(
      run,
      durationMs > 0 ? decodeMs + durationMs : Math.min(untilMs, decodeMs + this.#options.cadence.frameMs),
    );
    this.#run = undefined;
    this.#ended = run.epoch;
  }

  /** For a frame that a decoder can start at. Nothing if it belongs to the run that is being written. */
  #boundaryBefore(frame: Frame): Boundary | undefined {
    const { epochs, zeroMs } = this.#options;
    const atMs = frame.decodeMs - zeroMs;
    const boundary = epochs.at(atMs);
    const present = this.#run?.epoch ?? this.#ended;
    if (!present || boundary.number > present.number) return boundary;
    return this.#run && this.#continues(this.#run, frame) ? undefined : epochs.after(present, atMs);
  }

  #continues({ tracks, first, last }: Run, { setup, decodeMs }: Frame): boolean {
    if (tracks.length !== this.#tracks.length || tracks.some((track, place) => track !== this.#tracks[place]))
      return false;
    if (!setup || !first.setup) return decodeMs - last.decodeMs - last.durationMs < MAX_SOUND_HOLE_MS;
    const { width, height, config } = first.setup;
    return setup.width === width && setup.height === height && setup.config.equals(config);
  }

  /** Sound from before the first picture is left out, since players line up tracks by where their epoch starts. */
  #cross(boundary: Boundary, frame: Frame): void {
    const { epochs, zeroMs, awaitsPicture } = this.#options;
    this.flush(frame.decodeMs);
    if (!boundary.epoch && !frame.setup && awaitsPicture()) {
      if (this.#early.push(frame) > MAX_EARLY_FRAMES) this.#early.shift();
      return;
    }
    const epoch = epochs.enter(boundary, frame.decodeMs - zeroMs);
    const [first, ...rest] = [...this.#early.splice(0), frame].filter(
      ({ track, decodeMs }) => track === frame.track && decodeMs - zeroMs >= epoch.startMs,
    );
    if (!first) return;
    const run = this.#begin(epoch, first);
    for (const later of rest) this.#lead(run, later);
  }

  #begin(epoch: Epoch, first: Frame): Run {
    const { packing, cadence, window, zeroMs } = this.#options;
    const tracks = this.#tracks;
    const described = tracks.map((track) => describeTrack(track === first.track ? first : { track }));
    const packer = packing.begin(described);
    const header = { tracks: described, bytes: packer.header };
    const { decodeMs, data } = first;
    this.#run = {
      epoch,
      header,
      packer,
      tracks,
      first,
      last: first,
      segmentAtMs: decodeMs,
      frames: [first],
      bytes: data.length,
    };
    cadence.restart(decodeMs - zeroMs);
    window.open(epoch, header, decodeMs - zeroMs);
    return this.#run;
  }

  #lead(run: Run, frame: Frame): void {
    const { cadence, window, zeroMs, startedAtMs } = this.#options;
    const { decodeMs, setup, track } = frame;
    if (decodeMs <= run.last.decodeMs) return;
    const entry = setup ? 'keyframe' : track.kind === 'audio' ? 'sound' : undefined;
    const isAwaited = window.nextNumber === 1 && frame.capturedAtMs >= startedAtMs;
    const cut = cadence.cutBefore({ atMs: decodeMs - zeroMs, entry, isAwaited });
    if (cut === 'part') this.#endPart(run, decodeMs);
    if (cut === 'segment') {
      this.#endSegment(run, decodeMs);
      window.open(run.epoch, run.header, decodeMs - zeroMs);
    }
    run.last = frame;
    this.#hold(run, frame);
  }

  #hold(run: Run, frame: Frame): void {
    run.bytes += frame.data.length;
    if (run.frames.push(frame) >= MAX_PART.frames || run.bytes >= MAX_PART.bytes) this.flush();
  }

  #endSegment(run: Run, endMs: number): void {
    const { window, zeroMs } = this.#options;
    this.#endPart(run, endMs);
    window.finish(run.packer.whole?.({ startMs: run.segmentAtMs - zeroMs, endMs: endMs - zeroMs }));
    run.segmentAtMs = endMs;
  }

  #endPart(run: Run, endMs: number): void {
    const { window, zeroMs } = this.#options;
    const frames = run.frames.splice(0);
    const [first = run.last] = frames;
    const leading = frames.filter(({ track }) => track === first.track);
    const endsMs = new Map(leading.map((frame, place) => [frame, leading[place + 1]?.decodeMs ?? endMs]));
    const samples = frames.map((frame) => {
      const durationMs = frame.durationMs || (endsMs.get(frame) ?? frame.decodeMs) - frame.decodeMs;
      return sampleOf(frame, run.tracks.indexOf(frame.track), durationMs, zeroMs);
    });
    const bytes = run.packer.part(samples, { startMs: first.decodeMs - zeroMs, endMs: endMs - zeroMs });
    const isIndependent = samples.some(({ track, keyframe }) => track === 0 && keyframe);
    run.bytes = 0;
    window.append({ bytes, durationMs: endMs - first.decodeMs, isIndependent }, leading.length);
  }
}
