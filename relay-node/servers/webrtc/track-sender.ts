import { randomInt } from 'node:crypto';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { OutgoingStream, RtpHandler } from '../../interceptors/interceptor.ts';
import type { Rewrite } from '../../kernel/send-kernel.ts';
import { nowMs } from '../../net/clock.ts';
import { EXTENSION, FORWARDED_EXTENSIONS } from '../../protocols/rtp/extensions.ts';
import { HISTORY_PACKETS } from '../../protocols/rtp/history.ts';
import { wrapRtx } from '../../protocols/rtp/rtx.ts';
import type { AnsweredSection, Sending } from '../../protocols/sdp/answer.ts';
import type { OfferedFormat } from '../../protocols/sdp/formats.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, unwrapNear, wrap } from '../../protocols/wrapping.ts';
import type { Track, Traffic } from '../../stream/track.ts';
import { BatchedDelivery, type Delivery, InterceptedDelivery } from './delivery.ts';
import type { FanOut } from './fan-out.ts';
import { describeStream } from './stream-info.ts';
import type { Channel } from './transport.ts';

export interface SentSection extends AnsweredSection {
  readonly sending: Sending;
  readonly track: Track;
}

/** Low, so that a viewer cannot miss the first wrap; and high enough that no packet in the history falls below zero. */
function firstSequenceNumber(): number {
  return randomInt(HISTORY_PACKETS, SEQUENCE_RANGE / 4);
}

/** One track on its way to one viewer, under one SSRC for the life of the session. */
export class TrackSender {
  readonly #section: SentSection;
  readonly #channel: Channel;
  readonly #chain: InterceptorChain;
  readonly #fanOut: FanOut;
  readonly #indexOffset: number;
  readonly #timestampOffset = randomInt(TIMESTAMP_RANGE);
  #rtxIndex = firstSequenceNumber();
  #sentBefore: Traffic = { packets: 0, bytes: 0 };
  #bound: { stream: OutgoingStream; delivery: Delivery } | undefined;

  constructor(section: SentSection, channel: Channel, chain: InterceptorChain, fanOut: FanOut) {
    this.#section = section;
    this.#channel = channel;
    this.#chain = chain;
    this.#fanOut = fanOut;
    this.#indexOffset = firstSequenceNumber() - section.track.nextIndex;
    this.followTrack();
  }

  /** Starts, or moves to the payload type of the track's new codec, which must be one that was negotiated. */
  followTrack(): void {
    const { track, formats } = this.#section;
    const format = formats.find(({ codec }) => codec === track.format.codec);
    const previous = this.#bound;
    if (!format || format.codec === previous?.stream.codec) return;
    this.#sentBefore = this.#sent();
    this.close();

    const route = { track, rewrite: this.#rewrite(format), channel: this.#channel };
    const stream = this.#describe(format);
    let intercepted: InterceptedDelivery | undefined;
    const transmit: RtpHandler = (packet) => intercepted?.transmit(packet);
    // An interceptor may have used indices ahead of the track's, so there is no way back to the batched path.
    const first =
      this.#chain.bindOutgoing(stream, transmit) ?? (previous?.delivery instanceof InterceptedDelivery && transmit);
    if (first) {
      const usedIndex = previous?.delivery.highestIndex ?? track.nextIndex - 1 + this.#indexOffset;
      intercepted = new InterceptedDelivery(route, usedIndex, first);
    }
    this.#bound = { stream, delivery: intercepted ?? new BatchedDelivery(route, this.#fanOut) };
  }

  onPathChanged(): void {
    this.#bound?.delivery.onPathChanged();
  }

  close(): void {
    if (!this.#bound) return;
    this.#chain.unbind(this.#bound.stream);
    this.#bound.delivery.close();
    this.#bound = undefined;
  }

  #rewrite({ payloadType }: OfferedFormat): Rewrite {
    const { sending, extensions, offered } = this.#section;
    const midId = extensions.get(EXTENSION.mid);
    return {
      ssrc: sending.ssrc,
      payloadType,
      indexOffset: this.#indexOffset,
      timestampOffset: this.#timestampOffset,
      extensionIds: FORWARDED_EXTENSIONS.map((uri) => extensions.get(uri) ?? 0),
      mid: midId === undefined ? undefined : { id: midId, data: Buffer.from(offered.mid) },
    };
  }

  #describe(format: OfferedFormat): OutgoingStream {
    const { track, sending } = this.#section;
    return {
      ...describeStream(this.#section, format, sending.ssrc),
      sent: () => this.#sent(),
      resend: (sequenceNumber) => this.#resend(sequenceNumber),
      requestKeyframe: () => track.requestKeyframe(nowMs()),
      timestampAt: (atMs) => {
        const timestamp = track.timestampAt(atMs);
        return timestamp === undefined ? undefined : wrap(timestamp + this.#timestampOffset, TIMESTAMP_RANGE);
      },
    };
  }

  #sent(): Traffic {
    const { packets = 0, bytes = 0 } = this.#bound?.delivery.sent ?? {};
    return { packets: this.#sentBefore.packets + packets, bytes: this.#sentBefore.bytes + bytes };
  }

  #resend(sequenceNumber: number): boolean {
    if (!this.#bound) return false;
    const { stream, delivery } = this.#bound;
    const index = unwrapNear(sequenceNumber, delivery.highestIndex, SEQUENCE_RANGE);
    const packet = delivery.recall(index);
    if (!packet) return false;
    if (stream.rtxPayloadType === undefined) {
      this.#channel.sendRtp(packet, index);
    } else {
      const rtx = { ssrc: this.#section.sending.rtxSsrc, payloadType: stream.rtxPayloadType };
      this.#channel.sendRtp(wrapRtx(packet, rtx, this.#rtxIndex % SEQUENCE_RANGE), this.#rtxIndex++);
    }
    return true;
  }
}
