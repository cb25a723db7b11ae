import { audioFramingFor } from './audio-framings.ts';
import { AudioReader } from './audio-reader.ts';
import type {
  DamageReason,
  ElementaryReader,
  Times,
  TrackOutput,
  TsAudioCodec,
  TsCounters,
  TsEvent,
  TsTrack,
} from './events.ts';
import { KlvReader } from './klv-reader.ts';
import { PesReader } from './pes-reader.ts';
import type { ProgramMap } from './program-map.ts';
import { Timeline } from './timeline.ts';
import { VideoReader } from './video-reader.ts';
import { VIDEO_SYNTAXES } from './video-syntax.ts';

/** Stands for the program's clock reference among the PIDs of the timeline. */
const CLOCK = -1;

interface OpenTrack {
  readonly declared: TsTrack;
  readonly reader: PesReader;
  /** What its frames have shown it to be. */
  foundCodec?: TsAudioCodec;
}

/** The tracks of the chosen program, on their common timeline. */
export class Program {
  readonly #counters: TsCounters;
  readonly #emit: (event: TsEvent) => void;
  readonly #timeline = new Timeline();
  readonly #tracks = new Map<number, OpenTrack>();
  #map: ProgramMap | undefined;
  /** If not, the clock reference and the metadata have to set the time. */
  #hasMedia = false;
  #announcedTracks = '';
  #announcedTimeBase = 0;

  constructor(counters: TsCounters, emit: (event: TsEvent) => void) {
    this.#counters = counters;
    this.#emit = emit;
  }

  readerOf(pid: number): PesReader | undefined {
    return this.#tracks.get(pid)?.reader;
  }

  /** A track that keeps its PID and its format is not disturbed. */
  update(map: ProgramMap): void {
    const hadTracks = this.#tracks.size > 0;
    for (const [pid, { declared, reader }] of this.#tracks) {
      if (map.tracks.some((track) => isSameStream(track, declared))) continue;
      reader.flush();
      this.#tracks.delete(pid);
      this.#timeline.forget(pid);
    }
    // No track is left to show whether the time goes on.
    if (hadTracks && this.#tracks.size === 0) this.#timeline.announceBreak();
    for (const track of map.tracks) {
      if (!this.#tracks.has(track.pid)) this.#tracks.set(track.pid, { declared: track, reader: this.#open(track) });
    }
    this.#map = map;
    this.#hasMedia = map.tracks.some(({ kind }) => kind !== 'data');
    this.#announceTracks();
  }

  /** With the discontinuity flag, a clock reference is the first of a new time base (§2.4.3.5). */
  readClock(pid: number, ticks: number, isDiscontinuous: boolean): void {
    if (pid !== this.#map?.pcrPid) return;
    if (isDiscontinuous) this.#timeline.announceBreak();
    if (!this.#hasMedia) this.#timeline.advance(CLOCK, ticks, ticks, false);
  }

  flush(): void {
    for (const { reader } of this.#tracks.values()) reader.flush();
  }

  #open(track: TsTrack): PesReader {
    const output = this.#outputFor(track.pid);
    const place = (pts: number, dts: number): Times | undefined =>
      track.kind === 'data' && this.#hasMedia
        ? this.#timeline.follow(pts)
        : this.#timeline.advance(track.pid, pts, dts, track.kind === 'video');
    return new PesReader(this.#elementaryReaderFor(track, output), output, this.#counters, place);
  }

  #elementaryReaderFor(track: TsTrack, output: TrackOutput): ElementaryReader {
    if (track.kind === 'video') return new VideoReader(VIDEO_SYNTAXES[track.codec], output);
    if (track.kind === 'data') return new KlvReader(track.synchronous, output, () => this.#timeline.now);
    return new AudioReader(audioFramingFor(track), output, (codec) => {
      const open = this.#tracks.get(track.pid);
      if (!open || open.foundCodec === codec) return;
      open.foundCodec = codec;
      this.#announceTracks();
    });
  }

  #outputFor(pid: number): TrackOutput {
    const reported = new Set<DamageReason>();
    return {
      pid,
      frame: (frame) => {
        if (reported.size > 0) reported.clear();
        if (frame.timeBase > this.#announcedTimeBase) {
          this.#announcedTimeBase = frame.timeBase;
          this.#emit({ type: 'discontinuity', timeBase: frame.timeBase });
        }
        this.#emit(frame);
      },
      damage: (reason) => {
        this.#counters.damage[reason]++;
        if (!reported.has(reason)) this.#emit({ type: 'damage', pid, reason });
        reported.add(reason);
      },
    };
  }

  #announceTracks(): void {
    if (!this.#map) return;
    const { programNumber, unusable } = this.#map;
    const tracks = this.#map.tracks.map((track) => {
      const codec = this.#tracks.get(track.pid)?.foundCodec;
      return track.kind === 'audio' && track.codec !== 'opus' && codec && codec !== 'opus'
        ? { ...track, codec }
        : track;
    });
    const event = { type: 'tracks', programNumber, tracks, unusable } as const;
    const text = JSON.stringify(event);
    if (text !== this.#announcedTracks) this.#emit(event);
    this.#announcedTracks = text;
  }
}

function isSameStream(one: TsTrack, other: TsTrack): boolean {
  const formatOf = (track: TsTrack): string => JSON.stringify({ ...track, language: undefined });
  return one.pid === other.pid && formatOf(one) === formatOf(other);
}
