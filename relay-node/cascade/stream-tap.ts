import { CODECS } from '../codecs/catalog.ts';
import { nowMs } from '../net/clock.ts';
import { TIMESTAMP_RANGE, wrap } from '../protocols/wrapping.ts';
import type { Stream } from '../stream/stream.ts';
import type { PacketReader, Track } from '../stream/track.ts';
import { type CarriedTrack, carriedTracksOf, describeTracks } from './description.ts';
import { FrameTap } from './frame-tap.ts';
import { burstMessage, noteMessage } from './messages.ts';

const CLOCK_INTERVAL_MS = 250;

interface Run {
  readonly number: number;
  readonly hasPast: boolean;
  /** The stream's own array, of which each source has another. */
  readonly ofTracks: readonly Track[];
  readonly carried: readonly CarriedTrack[];
  /** For a source that has no packets. */
  readonly frames?: FrameTap;
  stop(): void;
}

/** Reads a stream as its source gives it, packets or frames, and makes the messages of one connection of it. */
export class StreamTap {
  readonly #stream: Stream;
  readonly #relayId: string;
  readonly #send: (message: readonly Buffer[]) => void;
  #run: Run | undefined;
  #runs = 0;
  #described: Buffer | undefined;
  /** A track has no clock until its first packet, and the child is told as soon as it has. */
  #clocked: { atMs: number; tracks: number } | undefined;

  constructor(stream: Stream, relayId: string, send: (message: readonly Buffer[]) => void) {
    this.#stream = stream;
    this.#relayId = relayId;
    this.#send = send;
    // What is being gathered is in the past already, and must not come twice.
    for (const { track } of carriedTracksOf(stream)) track.flush();
    this.#follow(true);
    if (!stream.source) return;
    this.advance(nowMs());
    if (stream.tracks.length > 0) this.#sendPastPackets();
    else this.#run?.frames?.sendPast();
    send(noteMessage({ is: 'live' }));
  }

  /** For when the source, the tracks or the lineage may have changed. */
  review(): void {
    this.#follow(false);
  }

  advance(atMs: number): void {
    const tracks = this.#tracks();
    const running = tracks.filter(({ clock }) => clock.epochByArrivalMs !== undefined).length;
    if (running === 0 || (running === this.#clocked?.tracks && atMs - this.#clocked.atMs < CLOCK_INTERVAL_MS)) return;
    this.#clocked = { atMs, tracks: running };
    const timestamps = tracks
      .map((track) => track.timestampAt(atMs))
      .map((timestamp) => (timestamp === undefined ? null : wrap(timestamp, TIMESTAMP_RANGE)));
    const ignoresKeyframeRequests = tracks.some((track) => track.kind === 'video' && !track.answersRequests(atMs));
    this.#send(noteMessage({ is: 'clock', atMs, timestamps, ignoresKeyframeRequests }));
  }

  close(): void {
    this.#run?.stop();
    this.#run = this.#clocked = undefined;
  }

  #follow(hasPast: boolean): void {
    const stream = this.#stream;
    if (stream.tracks !== this.#run?.ofTracks) {
      this.close();
      const carried = carriedTracksOf(stream);
      if (stream.source)
        this.#run = { number: ++this.#runs, hasPast, ofTracks: stream.tracks, carried, ...this.#read(carried) };
    }
    const run = this.#run;
    run?.frames?.review();
    const message = noteMessage({
      is: 'description',
      lineage: [...(stream.copy?.lineage ?? []), this.#relayId],
      source: run ? { run: run.number, hasPast: run.hasPast, ...describeTracks(stream, run.carried) } : null,
    });
    const bytes = Buffer.concat(message);
    if (!this.#described?.equals(bytes)) this.#send(message);
    this.#described = bytes;
  }

  #tracks(): Track[] {
    return this.#run?.carried.map(({ track }) => track) ?? [];
  }

  #read(carried: readonly CarriedTrack[]): Pick<Run, 'frames' | 'stop'> {
    if (carried.length === 0) {
      const frames = new FrameTap(this.#stream.frames, this.#send);
      return { frames, stop: () => frames.close() };
    }
    const taps = carried.map(({ track }, place) => {
      const reader: PacketReader = (burst) => this.#send(burstMessage({ track: place, ageMs: 0 }, burst));
      track.addReader(reader);
      return { track, reader };
    });
    const stop = (): void => {
      for (const { track, reader } of taps) {
        track.flush();
        track.removeReader(reader);
      }
    };
    return { stop };
  }

  /** The last group of pictures and the sound that goes with it, unless a keyframe is to be had for the asking. */
  #sendPastPackets(): void {
    const tracks = this.#tracks();
    const atMs = nowMs();
    const pastOf = (track: Track): { ageMs: number; message: Buffer[] }[] =>
      Array.from(
        Map.groupBy(track.recallRecent(atMs), ({ timestamp }) => timestamp),
        ([timestamp, packets]) => {
          const ageMs = (1000 * (track.clockAt(atMs) - timestamp)) / CODECS[track.format.codec].clockRate;
          return { ageMs, message: burstMessage({ track: tracks.indexOf(track), ageMs }, packets) };
        },
      );
    const pictures = tracks.filter((track) => track.isWorthReplaying(atMs)).flatMap(pastOf);
    if (pictures.length === 0) return;
    const sound = tracks.filter(({ kind }) => kind !== 'video').flatMap(pastOf);
    const oldestMs = pictures.reduce((oldest, { ageMs }) => Math.max(oldest, ageMs), Number.NEGATIVE_INFINITY);
    for (const { message } of [...pictures, ...sound.filter(({ ageMs }) => ageMs <= oldestMs)]) this.#send(message);
  }
}
