import type { Rewrite } from '../../kernel/send-kernel.ts';
import { nowMs } from '../../net/clock.ts';
import { uint } from '../../protocols/bytes.ts';
import { SentLog } from '../../protocols/congestion/sent-log.ts';
import { EXTENSION, FORWARDED_EXTENSIONS } from '../../protocols/rtp/extensions.ts';
import type { RtpPacket } from '../../protocols/rtp/packet.ts';
import { wrapRtx } from '../../protocols/rtp/rtx.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import type { AnsweredSection } from '../../protocols/sdp/answer.ts';
import type { Sending } from '../../protocols/sdp/media-lines.ts';
import { SEQUENCE_RANGE } from '../../protocols/wrapping.ts';
import { firstSequenceNumber } from '../../stream/playback/stint.ts';
import type { FanOut, OpenLane } from './fan-out.ts';
import type { Channel } from './transport.ts';

/** The most that a packet can have, since its last byte is its length. */
export const PADDING_BYTES = 255;
const PADDING = Buffer.concat([Buffer.alloc(PADDING_BYTES - 1), Buffer.of(PADDING_BYTES)]);

export interface SentSection extends AnsweredSection {
  readonly sending: Sending;
}

/** What a sender decides of a rewrite. The rest was negotiated. */
export type Shift = Pick<Rewrite, 'payloadType' | 'indexOffset' | 'timestampOffset' | 'counterOffsets'>;

/** The last step for all that one section sends a viewer: media, repairs and padding. It gives out the transport-cc numbers. */
export class Wire {
  readonly section: SentSection;
  readonly fanOut: FanOut;
  /** Absent unless transport-cc was negotiated. */
  readonly log: SentLog | undefined;
  readonly #channel: Channel;
  readonly #transportCcId: number | undefined;
  #rtxIndex = firstSequenceNumber();

  constructor(section: SentSection, channel: Channel, fanOut: FanOut) {
    this.section = section;
    this.fanOut = fanOut;
    this.#channel = channel;
    this.#transportCcId = section.extensions.get(EXTENSION.transportCc);
    this.log = this.#transportCcId === undefined ? undefined : new SentLog();
  }

  /** Without the transport-cc number, which a packet gets as it leaves. */
  rewriteFor(shift: Shift): Rewrite {
    const { sending, extensions, offered } = this.section;
    const midId = extensions.get(EXTENSION.mid);
    return {
      ...shift,
      ssrc: sending.ssrc,
      extensionIds: FORWARDED_EXTENSIONS.map((uri) => extensions.get(uri) ?? 0),
      mid: midId === undefined ? undefined : { id: midId, data: Buffer.from(offered.mid) },
    };
  }

  /** The caller closes it, through `fanOut`. */
  openLane(rewrite: Rewrite): OpenLane {
    return this.fanOut.open({ ...rewrite, transportCcId: this.#transportCcId }, this.#channel, this.log);
  }

  /** For an index that has not been used. */
  send(packet: RtpPacket, index: number): void {
    const [id, log] = [this.#transportCcId, this.log];
    const stamp = id && log && { id, data: uint(2, log.next % SEQUENCE_RANGE) };
    log?.add(packet.payload.length, nowMs());
    this.#channel.sendRtp(stamp ? { ...packet, extensions: [...packet.extensions, stamp] } : packet, index);
  }

  /** Without RTX a packet must be just what it was, and one that had a transport-cc number cannot be. */
  resend(packet: RtpPacket, index: number, rtxPayloadType: number | undefined): void {
    if (rtxPayloadType !== undefined) {
      const rtx = { ssrc: this.section.sending.rtxSsrc, payloadType: rtxPayloadType };
      this.send(wrapRtx(packet, rtx, this.#rtxIndex % SEQUENCE_RANGE), this.#rtxIndex++);
    } else if (!this.log) {
      this.send(packet, index);
    }
  }

  /** On the SSRC of repairs, where it leaves no gap in the media. */
  pad(count: number): void {
    const [{ rtxPayloadType: payloadType }] = this.section.formats;
    if (payloadType === undefined || count <= 0) return;
    const rewrite = this.rewriteFor({ payloadType, indexOffset: 0, timestampOffset: 0 });
    const lane = this.openLane({ ...rewrite, ssrc: this.section.sending.rtxSsrc });
    const padding = { timestamp: 0, marker: false, extensions: [], payload: PADDING, isPadding: true };
    const burst = Array.from({ length: count }, (): TrackPacket => ({ ...padding, index: this.#rtxIndex++ }));
    this.fanOut.send(burst, [lane]);
    this.fanOut.close(lane);
  }
}
