import { Refusal } from '../../../../shared/refusal.ts';
import { CODEC_NAMES, CODECS } from '../../../codecs/catalog.ts';
import type { InterceptorChain } from '../../../interceptors/chain.ts';
import type { DropCounter } from '../../../net/drop-counter.ts';
import { reasonFor } from '../../../net/failure.ts';
import type { RtpPacket } from '../../../protocols/rtp/packet.ts';
import type { OfferedFormat } from '../../../protocols/sdp/formats.ts';
import type { AgreedSection } from '../../../protocols/sdp/negotiation.ts';
import type { ProposedSection } from '../../../protocols/sdp/own-offer.ts';
import { SenderClock } from '../../../stream/timeline.ts';
import type { PublisherSeat } from '../../connection.ts';
import { dispatch, feedsOf, TrackReceiver } from '../track-receiver.ts';
import type { Channel } from '../transport.ts';
import type { CallMedia } from './call.ts';

/** How long the first packets wait for one of each kind. After that, a silent kind is taken to have its first format. */
const SETTLE = { ms: 1_000, packets: 2_048 } as const;

interface Connected {
  readonly sections: readonly AgreedSection[];
  readonly chain: InterceptorChain;
}

/**
 * The media of a pull from a WHEP origin. An answer may list several codecs and its sender use any of them, so the seat is
 * taken up only once packets have shown which.
 */
export class WhepPull implements CallMedia {
  readonly action = 'publish';
  readonly #seat: PublisherSeat;
  readonly #drops: DropCounter;
  readonly #formats = new Map<AgreedSection, OfferedFormat>();
  readonly #held: RtpPacket[] = [];
  #connected: Connected | undefined;
  #receivers: TrackReceiver[] | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(seat: PublisherSeat, drops: DropCounter) {
    this.#seat = seat;
    this.#drops = drops;
  }

  propose(): ProposedSection[] {
    const kinds = ['audio', 'video'] as const;
    return kinds.map((kind) => ({ kind, codecs: CODEC_NAMES.filter((codec) => CODECS[codec].kind === kind) }));
  }

  start(sections: readonly AgreedSection[], _: Channel, chain: InterceptorChain): void {
    this.#connected = { sections, chain };
    for (const section of sections) if (section.formats.length === 1) this.#formats.set(section, section.formats[0]);
    if (this.#formats.size === sections.length) this.#settle(this.#connected);
  }

  receiveRtp(packet: RtpPacket): void {
    const connected = this.#connected;
    if (!connected) return;
    if (!this.#receivers) this.#hold(packet, connected);
    else if (!dispatch(packet, this.#receivers)) this.#refuse(packet, connected);
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#connected = undefined;
  }

  #hold(packet: RtpPacket, connected: Connected): void {
    const [section, format] = identify(packet, connected.sections);
    if (section && format && !this.#formats.has(section)) this.#formats.set(section, format);
    const isFull = this.#held.push(packet) >= SETTLE.packets;
    if (isFull || this.#formats.size === connected.sections.length) this.#settle(connected);
    else this.#timer ??= setTimeout(() => this.#settle(connected), SETTLE.ms);
  }

  #settle({ sections, chain }: Connected): void {
    clearTimeout(this.#timer);
    const feeds = sections.flatMap((agreed) => {
      const format = this.#formats.get(agreed) ?? agreed.formats[0];
      this.#formats.set(agreed, format);
      return feedsOf({ ...agreed, formats: [format] });
    });
    const shared = { chain, clock: new SenderClock(), policy: () => this.#seat.policy };
    this.#receivers = feeds.map((feed) => new TrackReceiver({ ...feed, ...shared }));
    try {
      this.#seat.publishPackets(feeds.map(({ inlet }) => inlet));
      for (const packet of this.#held.splice(0)) this.receiveRtp(packet);
    } catch (error) {
      this.#seat.close(reasonFor(error));
    }
  }

  /** An origin whose own publisher has changed is pulled anew, and its viewers wait as for any publisher. */
  #refuse(packet: RtpPacket, { sections }: Connected): void {
    const [section, format] = identify(packet, sections);
    const known = section && this.#formats.get(section);
    if (format && known && format !== known) {
      const detail = `The origin changed from ${known.codec} to ${format.codec}.`;
      throw new Refusal('no-usable-track', detail, 'codec-changed');
    }
    this.#drops.count('rtp-not-negotiated');
  }
}

/** Padding says nothing of the media. */
function identify(
  { payloadType, payload }: RtpPacket,
  sections: readonly AgreedSection[],
): [AgreedSection?, OfferedFormat?] {
  for (const section of payload.length > 0 ? sections : []) {
    const format = section.formats.find((candidate) => candidate.payloadType === payloadType);
    if (format) return [section, format];
  }
  return [];
}
