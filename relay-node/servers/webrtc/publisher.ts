import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import type { RtpPacket } from '../../protocols/rtp/packet.ts';
import { type AgreedSection, negotiatePublisher } from '../../protocols/sdp/negotiation.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import type { Stream } from '../../stream/stream.ts';
import type { StreamTable } from '../../stream/stream-table.ts';
import { SenderClock } from '../../stream/timeline.ts';
import type { SessionHandle, SessionMedia } from './session.ts';
import { TrackReceiver } from './track-receiver.ts';
import type { Channel } from './transport.ts';

export interface PublisherOptions {
  readonly session: SessionHandle;
  readonly path: string;
  readonly offer: Offer;
  readonly streams: StreamTable;
  readonly drops: DropCounter;
}

/** The media of a WHIP session: the source of a stream. */
export class Publisher implements SessionMedia {
  readonly sections: readonly AgreedSection[];
  readonly #session: SessionHandle;
  readonly #stream: Stream;
  readonly #drops: DropCounter;
  #receivers: TrackReceiver[] = [];

  constructor({ session, path, offer, streams, drops }: PublisherOptions) {
    this.sections = negotiatePublisher(offer);
    this.#session = session;
    this.#drops = drops;
    this.#stream = streams.publish(
      path,
      session,
      this.sections.map(({ formats }) => formats[0]),
    );
  }

  start(_: Channel, chain: InterceptorChain): void {
    const clock = new SenderClock();
    this.#receivers = this.sections.flatMap((section) => {
      const track = this.#stream.trackOf(section.offered.kind);
      return track ? new TrackReceiver(section, track, chain, clock) : [];
    });
  }

  receiveRtp(packet: RtpPacket): void {
    let owner: TrackReceiver | undefined;
    let strongest = 0;
    for (const receiver of this.#receivers) {
      const claim = receiver.claim(packet);
      if (claim > strongest) [owner, strongest] = [receiver, claim];
    }
    if (!owner?.receive(packet)) this.#drops.count('rtp-not-negotiated');
  }

  close(): void {
    this.#stream.detachSource(this.#session);
  }
}
