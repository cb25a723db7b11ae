import { CODECS, type Codec } from '../../codecs/catalog.ts';
import { createPacketizer, type Packetizer } from '../../codecs/packetizers.ts';
import { nowMs } from '../../net/clock.ts';
import { unlessMalformed } from '../../protocols/malformed.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, wrap } from '../../protocols/wrapping.ts';
import type { Lane } from '../conversion/selection.ts';
import type { Frame } from '../frames/frame.ts';
import { Track } from '../track.ts';
import type { SourcePacket } from '../track-feed.ts';
import { PacketQueue } from './packet-queue.ts';
import type { Slot } from './packet-schedule.ts';

/** Each costs an encoder far more bits than the pictures that it stands for. */
const KEYFRAME_REQUEST_INTERVAL_MS = 1_000;
/** Twenty milliseconds of G.711 or G.722, whose frames may be of any length. */
const PCM_PACKET = { bytes: 160, ms: 20 } as const;
/** Opus cannot be split, and only the highest bitrates make more than this. */
const MAX_OPUS_BYTES = 1_300;

type Scheduled = SourcePacket & Slot & { readonly frame: Frame };

/** One track of frames as RTP. */
export class PacketizedTrack {
  readonly lane: Lane;
  readonly track: Track;
  readonly #codec: Codec;
  readonly #packetize: Packetizer;
  readonly #queue = new PacketQueue<Scheduled>((packets) => {
    for (const packet of packets) this.#write(packet, nowMs());
  });
  #sequenceNumber = 0;
  #askedAtMs = Number.NEGATIVE_INFINITY;

  constructor(lane: Lane, codec: Codec) {
    const config = lane.feed.recent.find(({ track }) => track === lane.track)?.setup?.config;
    const profile: [string, string][] =
      codec === 'H264' && config ? [['profile-level-id', config.toString('hex', 1, 4)]] : [];
    this.lane = lane;
    this.track = new Track({ codec, parameters: new Map(profile) }, nowMs());
    this.track.isDerived = true;
    this.#codec = codec;
    this.#packetize = createPacketizer(codec);
  }

  /** For a frame whose time has passed, while the track has no readers. */
  writePast(frame: Frame, slot: Slot): void {
    for (const packet of this.#packetsOf(frame, slot)) this.#write(packet, slot.dueMs);
  }

  schedule(frame: Frame, slot: Slot): void {
    this.#queue.add(this.#packetsOf(frame, slot), ({ dueMs }) => dueMs);
    if (this.track.keyframeWantedAtMs === undefined) return;
    // One that waits in the queue will do.
    if (frame.setup) this.#askedAtMs = slot.dueMs;
    if (nowMs() - this.#askedAtMs < KEYFRAME_REQUEST_INTERVAL_MS) return;
    this.#askedAtMs = nowMs();
    this.lane.feed.requestKeyframe();
  }

  close(): void {
    this.#queue.close();
    this.track.close();
  }

  #packetsOf(frame: Frame, { dueMs, stampMs }: Slot): Scheduled[] {
    const isVideo = this.track.kind === 'video';
    return this.#payloadsOf(frame).map((payload, place, { length }) => {
      const laterMs = isVideo ? 0 : place * PCM_PACKET.ms;
      const ticks = Math.round(((stampMs + laterMs) * CODECS[this.#codec].clockRate) / 1000);
      return {
        sequenceNumber: this.#sequenceNumber++ % SEQUENCE_RANGE,
        timestamp: wrap(ticks, TIMESTAMP_RANGE),
        marker: isVideo && place === length - 1,
        extensions: [],
        payload,
        frame,
        dueMs: dueMs + laterMs,
        stampMs: stampMs + laterMs,
      };
    });
  }

  #payloadsOf(frame: Frame): Buffer[] {
    const { data } = frame;
    if (this.track.kind === 'video') return unlessMalformed(() => this.#packetize(frame)) ?? [];
    if (this.#codec === 'opus') return data.length <= MAX_OPUS_BYTES ? [data] : [];
    return Array.from({ length: Math.ceil(data.length / PCM_PACKET.bytes) }, (_, place) =>
      data.subarray(place * PCM_PACKET.bytes, (place + 1) * PCM_PACKET.bytes),
    );
  }

  #write(packet: Scheduled, atMs: number): void {
    this.track.write(packet, atMs);
    if (packet.marker) this.track.framePlaces.note(packet.frame, this.track.nextIndex - 1);
    // Sender reports then tie every track to one line of time, by which a browser keeps them in sync.
    this.track.synchronize(packet.timestamp, packet.stampMs);
  }
}
