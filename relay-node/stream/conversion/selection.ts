import { Refusal } from '../../../shared/refusal.ts';
import { nowMs } from '../../net/clock.ts';
import type { Frame, FrameReader, FrameTrack } from '../frames/frame.ts';
import type { FrameFeed, FrameSet } from '../frames/frame-view.ts';
import { Interleaver } from '../frames/interleaver.ts';
import type { Conversions, Lease } from './conversions.ts';
import { type Need, needsOf, type Wants } from './needs.ts';

/** How long the other tracks wait for a converted one. A transcoder takes most of a second to start. */
const MAX_CONVERSION_WAIT_MS = 3_000;
/** Times come back from a transcoder rounded. */
const ROUNDING_MS = 1;

/** One track as a reader gets it, and where its frames are among others. */
export interface Lane {
  readonly track: FrameTrack;
  readonly feed: FrameFeed;
}

/** A stream, or a view of one. */
export interface FrameSource {
  readonly frames: FrameSet;
  readonly conversions: Conversions;
}

/** The tracks that one reader gets of those that a stream has now. It keeps their conversions running until it is closed. */
export class Selection {
  readonly lanes: readonly Lane[];
  /** Why sound is left out that the reader wanted, if any is. */
  readonly shortfall: Refusal | undefined;
  readonly source: FrameSource;
  readonly #leases: Lease[] = [];
  #interleaver: Interleaver | undefined;
  #stopReading: (() => void) | undefined;

  /** Throws a `Refusal` if the video cannot be given, or if nothing can. The stream must have tracks. */
  constructor(source: FrameSource, wants: Wants) {
    const { frames, conversions } = source;
    this.source = source;
    const needs = needsOf(frames.tracks, frames.quirk, wants);
    const has = `The stream has ${frames.tracks.map(({ codec, kind }) => `${codec} ${kind}`).join(' and ')}`;
    try {
      const met = needs.map((need) => this.#meet(need, frames, conversions, wants, has));
      this.lanes = met.flatMap((outcome) => (outcome instanceof Refusal ? [] : outcome));
      this.shortfall = met.find((outcome) => outcome instanceof Refusal);
      if (this.lanes.some(({ track }) => track.kind !== 'data')) return;
      throw this.shortfall ?? new Refusal('no-usable-track', `${has}, and the reader asks for none of it.`);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get tracks(): readonly FrameTrack[] {
    return this.lanes.map(({ track }) => track);
  }

  get video(): Lane | undefined {
    return this.lanes.find(({ track }) => track.kind === 'video');
  }

  equals({ lanes }: Selection): boolean {
    const isSame = ({ track, feed }: Lane, place: number): boolean =>
      track === lanes[place]?.track && feed === lanes[place].feed;
    return lanes.length === this.lanes.length && this.lanes.every(isSame);
  }

  /** Gives the reader every lane's frames, merged. From the last keyframe, it may get some before this returns. */
  read(reader: FrameReader, from: 'last-keyframe' | 'now'): void {
    const feeds = Map.groupBy(this.lanes, ({ feed }) => feed);
    const interleaver = new Interleaver(reader, MAX_CONVERSION_WAIT_MS);
    this.#interleaver = interleaver;
    interleaver.awaited = this.tracks.filter(({ kind }) => kind !== 'data');
    const merge: FrameReader = (frame) => {
      interleaver.add(frame, nowMs());
      interleaver.release(nowMs());
    };
    const pass = feeds.size > 1 ? merge : reader;
    const taps = Array.from(feeds, ([feed, lanes]): [FrameFeed, FrameReader] => {
      const fromMs = from === 'now' ? Number.NEGATIVE_INFINITY : this.#earliestMsOf(feed);
      const isWanted: (frame: Frame) => boolean = ({ track, decodeMs }) =>
        decodeMs > fromMs - ROUNDING_MS && lanes.some((lane) => lane.track === track);
      return [feed, (frame) => void (isWanted(frame) && pass(frame))];
    });
    const recent = taps.map(([feed, tap]) => ({
      tap,
      frames: from === 'now' ? [] : [...this.source.frames.recentOf(feed)],
    }));
    this.#stopReading = () => {
      for (const [feed, tap] of taps) feed.removeReader(tap);
      this.flush();
    };
    for (const [feed, tap] of taps) feed.addReader(tap);
    for (const { tap, frames } of recent) for (const frame of frames) if (this.#stopReading !== undefined) tap(frame);
  }

  /** Gives the reader the frames that wait for those of another track. */
  flush(): void {
    this.#interleaver?.release(Number.POSITIVE_INFINITY);
  }

  /** The reader gets what was still on its way before this returns. */
  close(): void {
    const stopReading = this.#stopReading;
    this.#stopReading = undefined;
    stopReading?.();
    for (const lease of this.#leases.splice(0)) lease.release();
  }

  /** Sound is kept only from the source's last keyframe. Converted video may reach further back, and would start mute. */
  #earliestMsOf(feed: FrameFeed): number {
    const original = this.source.frames.feedOf('video');
    const needsSound = feed !== original && feed === this.video?.feed && this.lanes.length > 1;
    return (needsSound ? original.recent[0]?.decodeMs : undefined) ?? Number.NEGATIVE_INFINITY;
  }

  #meet(
    { input, misfit }: Need,
    frames: FrameSet,
    conversions: Conversions,
    wants: Wants,
    has: string,
  ): Lane | Refusal {
    const asItIs = { track: input, feed: frames.feedOf(input.kind) };
    if (!misfit) return asItIs;
    const lease = misfit.job && conversions.lease(misfit.job, misfit, asItIs.feed);
    if (lease) this.#leases.push(lease);
    const outcome = lease?.outcome;
    if (outcome && !(outcome instanceof Refusal)) return { track: outcome.job.output, feed: outcome };
    if (misfit.isTolerable) return asItIs;
    const taken = wants[input.kind === 'video' ? 'video' : 'audio']?.join(', ') || 'none that can be carried';
    const lack =
      misfit.reason === 'rendition'
        ? `The rendition ${misfit.rendition} needs its ${input.kind} transcoded.`
        : `${has}, and this reader lacks ${input.codec}. Use one that has it, or publish with a codec that this one has: ${taken}.`;
    if (!outcome) throw new Refusal('no-usable-track', lack);
    const refusal = outcome.withDetail(`${lack} ${outcome.message}`);
    refusal.cause = outcome;
    if (input.kind === 'video') throw refusal;
    return refusal;
  }
}
