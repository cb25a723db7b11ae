import { randomInt } from 'node:crypto';
import type { EndReason } from '../../../shared/reasons.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import { negotiateViewer, negotiateWaitingViewer } from '../../protocols/sdp/negotiation.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import type { Stream, StreamReader } from '../../stream/stream.ts';
import type { FanOut } from './fan-out.ts';
import type { SessionHandle, SessionMedia } from './session.ts';
import { type SentSection, TrackSender } from './track-sender.ts';
import type { Channel } from './transport.ts';

export interface ViewerOptions {
  readonly session: SessionHandle;
  readonly stream: Stream;
  readonly offer: Offer;
  readonly fanOut: FanOut;
}

/** The media of a WHEP session: a reader of a stream. */
export class Viewer implements SessionMedia {
  readonly sections: readonly SentSection[];
  readonly #session: SessionHandle;
  readonly #fanOut: FanOut;
  readonly #reader: StreamReader;
  #stream: Stream;
  /** Empty until it has connected. */
  #senders: TrackSender[] = [];

  constructor({ session, stream, offer, fanOut }: ViewerOptions) {
    this.#session = session;
    this.#fanOut = fanOut;
    this.#stream = stream;
    // Consecutive, because two streams with one SSRC would share a keystream.
    let ssrc = randomInt(1, 2 ** 31);
    const formats = stream.tracks.map((track) => track.format);
    const agreed = stream.source ? negotiateViewer(offer, formats) : negotiateWaitingViewer(offer);
    this.sections = agreed.map((section) => ({
      ...section,
      sending: { ssrc: ssrc++, rtxSsrc: ssrc++, cname: session.cname },
    }));
    this.#reader = { onTracksChanged: () => this.#onTracksChanged(), close: (reason) => session.close(reason) };
    stream.addReader(this.#reader);
  }

  get stream(): Stream {
    return this.#stream;
  }

  start(channel: Channel, chain: InterceptorChain): void {
    this.#senders = this.sections.map((section) => new TrackSender(section, channel, chain, this.#fanOut));
    this.#watch();
  }

  moveTo(stream: Stream, reason: EndReason): void {
    const misfit = this.#misfit(stream);
    if (misfit) throw new Refusal('no-usable-track', `${stream.path} has ${misfit}.`);
    stream.addReader(this.#reader);
    this.#session.record.pause(reason);
    const left = this.#stream;
    this.#stream = stream;
    if (this.#senders.length > 0) this.#watch();
    left.removeReader(this.#reader);
  }

  onPathChanged(): void {
    for (const sender of this.#senders) sender.onPathChanged();
  }

  close(): void {
    for (const sender of this.#senders) sender.close();
    this.#stream.removeReader(this.#reader);
  }

  #watch(): void {
    this.#session.record.begin();
    this.#followTracks();
  }

  #onTracksChanged(): void {
    const misfit = this.#misfit(this.#stream);
    if (misfit) this.#session.close({ code: 'codec-changed', detail: `The new publisher sends ${misfit}.` });
    else this.#followTracks();
  }

  #followTracks(): void {
    for (const sender of this.#senders) sender.follow(this.#stream.trackOf(sender.kind));
  }

  /** What it is about the stream's tracks that this viewer cannot play, if there is anything. */
  #misfit(stream: Stream): string | undefined {
    const fed = this.sections.flatMap(({ offered, formats }) => {
      const codec = stream.trackOf(offered.kind)?.format.codec;
      return codec ? { codec, decodable: formats.some((format) => format.codec === codec) } : [];
    });
    if (stream.source && fed.length === 0) return "none of this viewer's tracks";
    const lacking = fed.find(({ decodable }) => !decodable);
    return lacking && `${lacking.codec}, which this viewer lacks`;
  }
}
