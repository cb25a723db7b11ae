import { randomInt } from 'node:crypto';
import type { EndReason } from '../../../shared/reasons.ts';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { Ticker } from '../../interceptors/ticker.ts';
import { nowMs } from '../../net/clock.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import { rembPacket } from '../../protocols/rtcp/remb.ts';
import type { RtpPacket } from '../../protocols/rtp/packet.ts';
import { withFec } from '../../protocols/sdp/fec.ts';
import { type AgreedSection, negotiatePublisher } from '../../protocols/sdp/negotiation.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import { BITRATE_CHECK_INTERVAL_MS, BitrateGuard } from '../../stream/bitrate-guard.ts';
import type { StreamSource } from '../../stream/source.ts';
import type { Stream } from '../../stream/stream.ts';
import { SenderClock } from '../../stream/timeline.ts';
import type { SessionHandle, SessionMedia } from './session.ts';
import { dispatch, type Feed, feedsOf, TrackReceiver } from './track-receiver.ts';
import type { Channel } from './transport.ts';

/** A browser keeps the last limit that it was told, so lifting one means telling it this. */
const UNLIMITED_KBPS = 1_000_000;

export interface PublisherOptions {
  readonly session: SessionHandle;
  readonly stream: Stream;
  readonly offer: Offer;
  readonly ticker: Ticker;
  readonly drops: DropCounter;
}

/** The media of a WHIP session: a source of a stream. */
export class Publisher implements SessionMedia {
  readonly sections: readonly AgreedSection[];
  readonly #options: PublisherOptions;
  readonly #feeds: readonly Feed[];
  readonly #source: StreamSource;
  #stream: Stream;
  #receivers: TrackReceiver[] = [];
  #stopGuarding: (() => void) | undefined;

  constructor(options: PublisherOptions) {
    const { session, stream, offer } = options;
    this.#options = options;
    this.#stream = stream;
    const agreed = negotiatePublisher(offer);
    this.sections = session.usesFec ? agreed.map(withFec) : agreed;
    this.#feeds = this.sections.flatMap(feedsOf);
    this.#source = {
      id: session.id,
      createdAtMs: session.createdAtMs,
      get heardAtMs() {
        return session.heardAtMs;
      },
      inlets: this.#feeds.map(({ inlet }) => inlet),
      onAir: () => session.record.begin(),
      onDemoted: (reason) => session.record.pause(reason),
      close: (reason) => session.close(reason),
    };
    stream.addSource(this.#source);
  }

  get stream(): Stream {
    return this.#stream;
  }

  start(channel: Channel, chain: InterceptorChain): void {
    const shared = { chain, clock: new SenderClock(), policy: () => this.#stream.policy };
    this.#receivers = this.#feeds.map((feed) => new TrackReceiver({ ...feed, ...shared }));
    this.#guardBitrate(channel);
    this.#stream.onSourceConnected(this.#source);
  }

  moveTo(stream: Stream, reason: EndReason): void {
    stream.requireRoomForSource();
    this.#options.session.record.pause(reason);
    this.#stream.removeSource(this.#source);
    this.#stream = stream;
    stream.addSource(this.#source);
  }

  receiveRtp(packet: RtpPacket): void {
    if (!dispatch(packet, this.#receivers)) this.#options.drops.count('rtp-not-negotiated');
  }

  close(): void {
    this.#stopGuarding?.();
    this.#stream.removeSource(this.#source);
  }

  /** A browser is told the limit and keeps to it. An encoder does not listen, and is dropped if it goes over. */
  #guardBitrate(channel: Channel): void {
    const { session, ticker } = this.#options;
    const guard = new BitrateGuard();
    const ssrc = randomInt(1, 2 ** 32);
    let toldKbps: number | undefined;
    this.#stopGuarding = ticker.every(BITRATE_CHECK_INTERVAL_MS, () => {
      const { maxBitrateKbps } = this.#stream.policy;
      toldKbps = maxBitrateKbps ?? (toldKbps && UNLIMITED_KBPS);
      const ssrcs = this.#receivers.flatMap((receiver) => receiver.ssrc ?? []);
      if (toldKbps) channel.sendRtcp([rembPacket(ssrc, 1000 * toldKbps, ssrcs)]);
      const bytes = this.#source.inlets.reduce((sum, inlet) => sum + inlet.bytes, 0);
      const excess = guard.check(bytes, maxBitrateKbps, nowMs());
      if (excess) session.close(excess);
    });
  }
}
