import type { Logger } from 'pino';
import type { Depacketized } from '../../codecs/depacketizer.ts';
import { H264 } from '../../codecs/h264.ts';
import { H265 } from '../../codecs/h265.ts';
import { createMpeg2Framer } from '../../codecs/mpeg2-video.ts';
import { createMpeg4Framer } from '../../codecs/mpeg4-video.ts';
import { createNalFramer } from '../../codecs/nal-depacketizer.ts';
import { EMPTY } from '../../protocols/bytes.ts';
import { unlessMalformed } from '../../protocols/malformed.ts';
import { TsDemuxer } from '../../protocols/mpeg-ts/demuxer.ts';
import {
  type AudioFrame,
  TICKS_PER_SECOND,
  type TracksEvent,
  type TsCounters,
  type TsEvent,
  type TsFrame,
  type TsTrack,
  type TsVideoCodec,
} from '../../protocols/mpeg-ts/events.ts';
import { type FrameTrack, keyOfTrack, VIDEO_CLOCK_RATE } from '../../stream/frames/frame.ts';
import { type FrameInlet, MAX_TRACKS } from '../../stream/frames/frame-inlet.ts';

const TICKS_PER_MS = TICKS_PER_SECOND / 1000;

type TsInlet = Pick<FrameInlet, 'expect' | 'addTrack' | 'removeTrack' | 'write' | 'noteDamage'>;
type Framer = (units: readonly Buffer[]) => Depacketized | undefined;

const FRAMERS: Readonly<Record<TsVideoCodec, () => Framer>> = {
  H264: () => createNalFramer(H264),
  H265: () => createNalFramer(H265),
  MPEG2: () => ofOnePiece(createMpeg2Framer()),
  MPEG4: () => ofOnePiece(createMpeg4Framer()),
};

interface Lane {
  readonly declared: TsTrack;
  readonly framer: Framer | undefined;
  /** Audio's is complete only once a frame has shown its format. */
  track: FrameTrack;
}

/** Feeds an inlet with the frames of one transport stream: its first video, and all its audio and KLV. */
export class TsReader {
  readonly #inlet: TsInlet;
  readonly #log: Logger;
  readonly #demuxer = new TsDemuxer();
  /** By PID. */
  #lanes = new Map<number, Lane>();
  #nextId = 0;
  #hasWarned = false;

  constructor(inlet: TsInlet, log: Logger) {
    this.#inlet = inlet;
    this.#log = log;
  }

  get counters(): Readonly<TsCounters> {
    return this.#demuxer.counters;
  }

  /** The next bytes, however many. */
  push(chunk: Buffer): void {
    this.#take(this.#demuxer.push(chunk));
  }

  /** The next datagram, bare or in RTP. */
  pushDatagram(datagram: Buffer, nowMs: number): void {
    this.#take(this.#demuxer.pushDatagram(datagram, nowMs));
  }

  /** At the end, for the frames that were waiting for the next to begin. */
  flush(): void {
    this.#take(this.#demuxer.flush());
  }

  #take(events: readonly TsEvent[]): void {
    for (const event of events) {
      if (event.type === 'tracks') this.#setTracks(event);
      // The stream finds a jump in the times by itself, and an announced discontinuity may have none.
      if (event.type === 'tracks' || event.type === 'discontinuity') continue;
      const lane = this.#lanes.get(event.pid);
      if (lane && event.type !== 'damage') this.#write(lane, event);
      else if (lane?.framer) this.#inlet.noteDamage();
    }
  }

  #setTracks({ tracks, unusable }: TracksEvent): void {
    const video = tracks.find(({ kind }) => kind === 'video');
    const others = tracks.filter(({ kind }) => kind !== 'video');
    const taken = (video ? [video, ...others] : others).slice(0, MAX_TRACKS);
    const before = this.#lanes;
    this.#lanes = new Map(taken.map((track) => [track.pid, this.#laneFor(track, before.get(track.pid))]));
    for (const [pid, { track }] of before)
      if (this.#lanes.get(pid)?.track.id !== track.id) this.#inlet.removeTrack(track.id);
    this.#inlet.expect(taken.length);
    for (const { track } of this.#lanes.values()) if (track.kind === 'data') this.#inlet.addTrack(track);

    const surplus = tracks.filter((track) => !taken.includes(track));
    const leftOut = [...unusable, ...surplus.map(({ pid, streamType }) => ({ pid, streamType, reason: 'tooMany' }))];
    if (leftOut.length === 0 || this.#hasWarned) return;
    this.#hasWarned = true;
    this.#log.warn({ leftOut }, 'some of the transport stream is left out');
  }

  /** Ids rank the tracks, so they follow the map's order. A PID keeps its own for as long as it keeps its kind. */
  #laneFor(declared: TsTrack, known: Lane | undefined): Lane {
    if (known && JSON.stringify(known.declared) === JSON.stringify(declared)) return known;
    const { kind, codec, language } = declared;
    const id = known?.track.kind === kind ? known.track.id : this.#nextId++;
    const isSynchronous = declared.kind === 'data' ? declared.synchronous : undefined;
    return {
      declared,
      framer: declared.kind === 'video' ? FRAMERS[declared.codec]() : undefined,
      track: { id, kind, codec, clockRate: VIDEO_CLOCK_RATE, language, isSynchronous },
    };
  }

  #write(lane: Lane, frame: TsFrame): void {
    const framed: Depacketized | undefined =
      frame.type === 'video' ? unlessMalformed(() => lane.framer?.(frame.units)) : frame;
    if (!framed) {
      this.#inlet.noteDamage();
      return;
    }
    if (frame.type === 'audio') lane.track = withFormatOf(frame, lane.track);
    this.#inlet.write({
      track: lane.track,
      data: framed.data,
      setup: framed.setup,
      decodeMs: frame.dts / TICKS_PER_MS,
      presentMs: frame.pts / TICKS_PER_MS,
      durationMs: frame.type === 'audio' ? (1000 * frame.samples) / frame.sampleRate : 0,
    });
  }
}

function ofOnePiece(framer: (bytes: Buffer) => Depacketized | undefined): Framer {
  return ([bytes = EMPTY]) => framer(bytes);
}

/** The same object, unless the format has changed. */
function withFormatOf({ sampleRate: clockRate, channels, aac }: AudioFrame, track: FrameTrack): FrameTrack {
  const config = aac?.audioSpecificConfig;
  if (clockRate === track.clockRate && channels === track.channels && config === track.config) return track;
  const changed = { ...track, clockRate, channels, config };
  return keyOfTrack(changed) === keyOfTrack(track) ? track : changed;
}
