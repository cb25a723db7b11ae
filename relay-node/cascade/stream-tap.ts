import { CODECS } from '../codecs/catalog.ts';
import { nowMs } from '../net/clock.ts';
import { MAX_MESSAGE_BYTES } from '../protocols/cascade/framing.ts';
import { TIMESTAMP_RANGE, wrap } from '../protocols/wrapping.ts';
import type { Frame, FrameReader } from '../stream/frames/frame.ts';
import type { Stream } from '../stream/stream.ts';
import type { PacketReader, Track } from '../stream/track.ts';
import { type CarriedTrack, carriedTracksOf, describeTracks } from './description.ts';
import { burstMessage, frameMessage, noteMessage } from './messages.ts';

const CLOCK_INTERVAL_MS = 250;

interface Run {
  readonly number: number;
  readonly hasPast: boolean;
  /** The stream's own array, of which each source has another. */
  readonly ofTracks: readonly Track[];
  readonly carried: readonly CarriedTrack[];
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
  #damage: number;

  constructor(stream: Stream, relayId: string, send: (message: readonly Buffer[]) => void) {
    this.#stream = stream;
    this.#relayId = relayId;
    this.#send = send;
    this.#damage = stream.frames.damage.video;
    // What is being gathered is in the past already, and must not come twice.
    for (const { track } of carriedTracksOf(stream)) track.flush();
    this.#follow(true);
    if (!stream.source) return;
    this.advance(nowMs());
    if (stream.tracks.length > 0) this.#sendPastPackets();
    else for (const frame of stream.frames.recent) this.#sendFrame(frame, nowMs() - frame.capturedAtMs);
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
        this.#run = { number: ++this.#runs, hasPast, ofTracks: stream.tracks, carried, stop: this.#read(carried) };
    }
    const run = this.#run;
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

  /** Returns the function that stops it. */
  #read(carried: readonly CarriedTrack[]): () => void {
    const { frames } = this.#stream;
    if (carried.length === 0) {
      const reader: FrameReader = (frame) => this.#sendFrame(frame, 0);
      frames.addReader(reader);
      return () => frames.removeReader(reader);
    }
    const taps = carried.map(({ track }, place) => {
      const reader: PacketReader = (burst) => this.#send(burstMessage({ track: place, ageMs: 0 }, burst));
      track.addReader(reader);
      return { track, reader };
    });
    return () => {
      for (const { track, reader } of taps) {
        track.flush();
        track.removeReader(reader);
      }
    };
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

  #sendFrame(frame: Frame, ageMs: number): void {
    const message = frameMessage({ track: frame.track.id, ageMs, frame });
    const fits = message.reduce((sum, part) => sum + part.length, 0) <= MAX_MESSAGE_BYTES;
    const { video: damage } = this.#stream.frames.damage;
    if (!fits || damage !== this.#damage) this.#send(noteMessage({ is: 'damage' }));
    this.#damage = damage;
    if (fits) this.#send(message);
  }
}
