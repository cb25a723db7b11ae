import type { Policy } from '../../../shared/policy.ts';
import { Attributes } from '../../interceptors/attributes.ts';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { IncomingStream, RtpHandler } from '../../interceptors/interceptor.ts';
import { nowMs } from '../../net/clock.ts';
import { EXTENSION, FORWARDED_EXTENSIONS } from '../../protocols/rtp/extensions.ts';
import {
  assertValidRtp,
  findExtension,
  MAX_SHORT_EXTENSION_BYTES,
  type RtpPacket,
} from '../../protocols/rtp/packet.ts';
import { belongsTo, isFirstHand } from '../../protocols/rtp/payload-types.ts';
import type { Encoding } from '../../protocols/sdp/encodings.ts';
import type { AgreedSection } from '../../protocols/sdp/negotiation.ts';
import { Inlet } from '../../stream/inlet.ts';
import type { SenderClock } from '../../stream/timeline.ts';
import { describeStream } from './stream-info.ts';

/** A new SSRC takes over a section once the present one has been silent for this long. */
const SSRC_TAKEOVER_MS = 1_000;

/** One RTP stream of a publisher: a section, or one layer of it. */
export interface Feed {
  readonly section: AgreedSection;
  readonly encoding: Encoding;
  readonly inlet: Inlet;
}

export function feedsOf(section: AgreedSection): Feed[] {
  const [format] = section.formats;
  return section.offered.encodings.map((encoding) => ({ section, encoding, inlet: new Inlet(format, encoding.layer) }));
}

export interface TrackReceiverOptions extends Feed {
  readonly chain: InterceptorChain;
  readonly clock: SenderClock;
  policy(): Policy;
}

/** One feed: from its RTP packets, through the chain, into an inlet. */
export class TrackReceiver {
  readonly #section: AgreedSection;
  readonly #options: TrackReceiverOptions;
  readonly #forwardedIds: readonly (number | undefined)[];
  #bound: { stream: IncomingStream; handle: RtpHandler } | undefined;
  #heardAtMs: number | undefined;
  #rtxSsrc: number | undefined;

  constructor(options: TrackReceiverOptions) {
    const { section, encoding } = options;
    this.#section = section;
    this.#options = options;
    this.#forwardedIds = FORWARDED_EXTENSIONS.map((uri) => section.extensions.get(uri));
    this.#rtxSsrc = encoding.rtxSsrc;
    if (encoding.ssrc !== undefined) this.#bind(encoding.ssrc);
  }

  get ssrc(): number | undefined {
    return this.#bound?.stream.ssrc;
  }

  /** How sure it is that the packet is this feed's, from 0 for not at all. Two sections may share a payload type. */
  claim(packet: RtpPacket): number {
    const { formats, offered, extensions } = this.#section;
    if (!belongsTo(formats[0], packet.payloadType)) return 0;
    const { layer, rid } = this.#options.encoding;
    const named = layer !== undefined && this.#ridOf(packet);
    // A sender names the layer only until it has heard that the SSRC is known.
    if (named && rid !== undefined) return named === rid ? 4 : 0;
    if (packet.ssrc === this.#bound?.stream.ssrc || packet.ssrc === this.#rtxSsrc) return 3;
    if (layer !== undefined) return 0;
    return findExtension(packet, extensions.get(EXTENSION.mid))?.toString('latin1') === offered.mid ? 2 : 1;
  }

  /** Takes a packet that it has claimed. Returns false if the packet belongs to no stream that is bound. */
  receive(packet: RtpPacket): boolean {
    // Retransmissions and padding probes come on other SSRCs, and say nothing of the media's.
    if (isFirstHand(this.#section.formats[0], packet.payloadType) && packet.payload.length > 0) {
      if (packet.ssrc !== this.#bound?.stream.ssrc) {
        if (this.#heardAtMs !== undefined && nowMs() - this.#heardAtMs < SSRC_TAKEOVER_MS) return false;
        this.#bind(packet.ssrc);
      }
      this.#heardAtMs = nowMs();
    } else if (packet.ssrc !== this.#bound?.stream.ssrc) {
      this.#rtxSsrc = packet.ssrc;
    }
    this.#bound?.handle(packet, new Attributes());
    return this.#bound !== undefined;
  }

  #ridOf(packet: RtpPacket): string | undefined {
    const { extensions } = this.#section;
    const data =
      findExtension(packet, extensions.get(EXTENSION.repairedRid)) ??
      findExtension(packet, extensions.get(EXTENSION.rid));
    return data?.toString('latin1');
  }

  #bind(ssrc: number): void {
    const { inlet, chain, clock, policy } = this.#options;
    const [format] = this.#section.formats;
    if (this.#bound) {
      chain.unbind(this.#bound.stream);
      inlet.restart(nowMs());
    }
    const stream: IncomingStream = {
      ...describeStream(this.#section, format, ssrc),
      layer: inlet.layer,
      keyframeWantedAtMs: () => inlet.keyframeWantedAtMs,
      lacksItsStart: () => inlet.lacksItsStart,
      keyframeRequestIntervalMs: () => policy().keyframeRequestIntervalMs,
      synchronize: (rtpTimestamp, senderMs) => inlet.synchronize(rtpTimestamp, clock.toLocalMs(senderMs, nowMs())),
    };
    const handle = chain.bindIncoming(stream, (packet) => {
      if (packet.ssrc === ssrc) this.#write(packet);
    });
    this.#bound = { stream, handle };
  }

  #write(packet: RtpPacket): void {
    assertValidRtp(packet);
    const extensions = this.#forwardedIds.map((id) => {
      const data = findExtension(packet, id);
      return data && data.length >= 1 && data.length <= MAX_SHORT_EXTENSION_BYTES ? data : undefined;
    });
    const { sequenceNumber, timestamp, marker, payload } = packet;
    this.#options.inlet.write({ sequenceNumber, timestamp, marker, extensions, payload }, nowMs());
  }
}

/** Gives a packet to the receiver with the strongest claim on it. Returns false if none takes it. */
export function dispatch(packet: RtpPacket, receivers: readonly TrackReceiver[]): boolean {
  let owner: TrackReceiver | undefined;
  let strongest = 0;
  for (const receiver of receivers) {
    const claim = receiver.claim(packet);
    if (claim > strongest) [owner, strongest] = [receiver, claim];
  }
  return owner?.receive(packet) ?? false;
}
