import type { Logger } from 'pino';
import { TS_PACKET_BYTES } from '../../../shared/media/mpeg-ts.ts';
import { TsReader } from '../../servers/mpeg-ts/reader.ts';
import type { FrameTrack, SourceFrame } from '../../stream/frames/frame.ts';
import { FrameLine } from '../../stream/frames/frame-line.ts';
import { Interleaver } from '../../stream/frames/interleaver.ts';
import { damaged } from '../file-fault.ts';
import type { MediaFile } from '../media-file.ts';
import { type Frames, following, MAX_FRAME_BYTES, type Reel } from '../reel.ts';

const PIECE_BYTES = 348 * TS_PACKET_BYTES;
const SYNC_BYTE = 0x47;
/** So many packets in step are no accident. */
const PROOF_PACKETS = 4;
/** How far apart a muxer may put the sound and the picture of one moment. */
const MAX_SKEW_MS = 2_000;
/** Of what is held back to be put in order, and of what may pass without a frame. */
const MAX_UNYIELDING_BYTES = 2 * MAX_FRAME_BYTES;
/** The line of time has no room before 0. */
const START_MS = 60_000;

/** A capture may start within a packet. */
export function isTransportStream(head: Buffer): boolean {
  const startsRun = (at: number): boolean =>
    Array.from({ length: PROOF_PACKETS }, (_, place) => head[at + place * TS_PACKET_BYTES]).every(
      (byte) => byte === SYNC_BYTE,
    );
  return head.some((byte, at) => byte === SYNC_BYTE && startsRun(at));
}

export async function readTransportStream(file: MediaFile, log: Logger): Promise<Reel> {
  const frames = framesIn(file, log);
  const opening: SourceFrame[] = [];
  for (let bytes = 0; bytes < MAX_UNYIELDING_BYTES; ) {
    const { value: frame } = await frames.next();
    if (!frame) break;
    opening.push(frame);
    bytes += TS_PACKET_BYTES + frame.data.length;
    if (frame.decodeMs - (opening[0] ?? frame).decodeMs > MAX_SKEW_MS) break;
  }
  const firsts = [...Map.groupBy(opening, ({ track }) => track.id).values()].flatMap(([first]) => first ?? []);
  return { firsts, frames: following(opening, frames) };
}

/** The file's own times stand in for the clock that a live transport stream is put in order by. */
async function* framesIn(file: MediaFile, log: Logger): Frames {
  const ready: SourceFrame[] = [];
  const tracks = new Map<number, FrameTrack>();
  /** By track, its first sound until that has passed. The silence that the line puts before it is no part of the file. */
  const firstSounds = new Map<number, Buffer>();
  let clockMs = START_MS;
  let expected = 0;
  let hasKeyframe = false;
  const interleaver = new Interleaver((frame) => ready.push(frame), MAX_SKEW_MS);
  const line = new FrameLine((frame) => {
    if ((firstSounds.get(frame.track.id) ?? frame.data) !== frame.data) return;
    firstSounds.delete(frame.track.id);
    clockMs = Math.max(clockMs, frame.decodeMs);
    interleaver.add(frame, clockMs);
  });
  const addTrack = (track: FrameTrack): void => void tracks.set(track.id, track);
  function write(frame: SourceFrame): void {
    hasKeyframe ||= frame.setup !== undefined;
    if (frame.track.kind === 'video' && !hasKeyframe) return;
    if (frame.durationMs > 0 && !tracks.has(frame.track.id)) firstSounds.set(frame.track.id, frame.data);
    addTrack(frame.track);
    line.setTracks([...tracks.values()]);
    line.add(frame.track, frame, clockMs);
  }
  const removeTrack = (id: number): void => void tracks.delete(id);
  const expect = (count: number): void => {
    expected = count;
  };
  const reader = new TsReader({ addTrack, removeTrack, write, expect, noteDamage() {} }, log);

  for (let at = 0, yieldedAt = 0; at < file.size; at += PIECE_BYTES) {
    reader.push(await file.read(at, at + PIECE_BYTES));
    interleaver.awaited = [...tracks.values()].filter(({ kind }) => kind !== 'data');
    if (tracks.size >= expected || clockMs > START_MS + MAX_SKEW_MS) interleaver.release(clockMs);
    if (ready.length > 0) yieldedAt = at;
    if (at - yieldedAt > MAX_UNYIELDING_BYTES)
      throw damaged(`${MAX_UNYIELDING_BYTES / 2 ** 20} MB of it hold nothing to play`);
    yield* ready.splice(0);
  }
  reader.flush();
  interleaver.release(Number.POSITIVE_INFINITY);
  yield* ready;
}
