import { randomInt } from 'node:crypto';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import { negotiateViewer } from '../../protocols/sdp/negotiation.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import type { EndReason } from '../../stream/end-reason.ts';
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
  readonly #options: ViewerOptions;
  readonly #reader: StreamReader;
  #senders: TrackSender[] = [];

  constructor(options: ViewerOptions) {
    const { session, stream, offer } = options;
    this.#options = options;
    // Consecutive, because two streams with one SSRC would share a keystream.
    let ssrc = randomInt(1, 2 ** 31);
    const agreed = negotiateViewer(
      offer,
      stream.tracks.map((track) => track.format),
    );
    this.sections = agreed.flatMap((section) => {
      const track = stream.trackOf(section.offered.kind);
      return track ? { ...section, track, sending: { ssrc: ssrc++, rtxSsrc: ssrc++, cname: session.cname } } : [];
    });
    this.#reader = { onTracksChanged: () => this.#followTracks(), close: (reason) => session.close(reason) };
    stream.addReader(this.#reader);
  }

  start(channel: Channel, chain: InterceptorChain): void {
    this.#senders = this.sections.map((section) => new TrackSender(section, channel, chain, this.#options.fanOut));
  }

  onPathChanged(): void {
    for (const sender of this.#senders) sender.onPathChanged();
  }

  close(): void {
    for (const sender of this.#senders) sender.close();
    this.#options.stream.removeReader(this.#reader);
  }

  #followTracks(): void {
    const obstacle = this.#obstacle();
    if (obstacle) this.#options.session.close(obstacle);
    else for (const sender of this.#senders) sender.followTrack();
  }

  /** Why the viewer cannot carry on with the new source, if it cannot. */
  #obstacle(): EndReason | undefined {
    const fed = this.sections.filter(({ track }) => this.#options.stream.tracks.includes(track));
    const undecodable = fed.find(({ track, formats }) => !formats.some(({ codec }) => codec === track.format.codec));
    if (fed.length > 0 && !undecodable) return undefined;
    const sends = undecodable
      ? `${undecodable.track.format.codec}, which this viewer lacks`
      : "none of this viewer's tracks";
    return { code: 'codec-changed', detail: `The new publisher sends ${sends}.` };
  }
}
