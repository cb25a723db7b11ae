import type { EndReason } from '../../../shared/reasons.ts';
import type { Rendition } from '../../../shared/renditions.ts';
import type { SessionReport } from '../../../shared/reports.ts';
import { CODECS } from '../../codecs/catalog.ts';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { Ticker } from '../../interceptors/ticker.ts';
import type { RtcpPacket } from '../../protocols/rtcp/packet.ts';
import { withFec } from '../../protocols/sdp/fec.ts';
import { sendingLabel } from '../../protocols/sdp/media-lines.ts';
import {
  codecsOf,
  negotiateViewer,
  negotiateWaitingViewer,
  withCongestionFeedback,
} from '../../protocols/sdp/negotiation.ts';
import type { Offer } from '../../protocols/sdp/offer.ts';
import { LayerControl } from '../../stream/layers/layer-control.ts';
import { PacketPlayback } from '../../stream/playback/packet-playback.ts';
import { choicesOf } from '../../stream/playlists/choices.ts';
import type { Stream, StreamReader } from '../../stream/stream.ts';
import type { KeyframeStart, Track } from '../../stream/track.ts';
import { Adaptation } from './adaptation/adaptation.ts';
import { StallGuard } from './adaptation/stall-guard.ts';
import type { FanOut } from './fan-out.ts';
import type { SessionHandle, SessionMedia } from './session.ts';
import { TrackSender } from './track-sender.ts';
import type { Channel } from './transport.ts';
import { type SentSection, Wire } from './wire.ts';

export interface ViewerOptions {
  readonly session: SessionHandle;
  readonly stream: Stream;
  readonly offer: Offer;
  readonly rendition: Rendition | undefined;
  readonly playlist: string | undefined;
  /** The id of the one that it starts with, and keeps until it chooses another. */
  readonly layer: string | undefined;
  readonly fanOut: FanOut;
  readonly ticker: Ticker;
}

/** The media of a WHEP session: a reader of a stream. */
export class Viewer implements SessionMedia {
  readonly sections: readonly SentSection[];
  readonly layers: LayerControl;
  readonly #session: SessionHandle;
  readonly #fanOut: FanOut;
  readonly #ticker: Ticker;
  readonly #isAdaptive: boolean;
  readonly #reader: StreamReader;
  readonly #playback: PacketPlayback;
  #stream: Stream;
  /** Empty until it has connected. */
  #senders: TrackSender[] = [];
  #adaptation: Adaptation | undefined;
  #stallGuard: StallGuard | undefined;

  constructor({ session, stream, offer, rendition, playlist, layer, fanOut, ticker }: ViewerOptions) {
    this.#session = session;
    this.#fanOut = fanOut;
    this.#ticker = ticker;
    this.#isAdaptive = stream.policy.adaptive;
    this.#stream = stream;
    this.#reader = { close: (reason) => session.close(reason) };
    const wants = { ...codecsOf(offer.sections.filter(({ receives }) => receives)), rendition, playlist };
    this.#playback = new PacketPlayback(wants, this.#follow, this.#reader.close);
    this.layers = new LayerControl(this.#playback, () => this.#stream);
    stream.requireRoomForReader();
    this.#playback.follow(stream);
    try {
      if (layer !== undefined) this.layers.choose({ layer });
      this.sections = this.#negotiate(offer);
    } catch (error) {
      this.#playback.close();
      throw error;
    }
    this.#playback.narrow(codecsOf(this.sections.map(({ offered }) => offered)));
    stream.addReader(this.#reader);
  }

  get stream(): Stream {
    return this.#stream;
  }

  start(channel: Channel, chain: InterceptorChain): void {
    this.#senders = this.sections.map((section) => new TrackSender(new Wire(section, channel, this.#fanOut), chain));
    const video = this.#senders.find(({ kind }) => kind === 'video');
    const hasSound = (): boolean => this.#playback.present.tracks.some(({ kind }) => kind === 'audio');
    this.#stallGuard = video && new StallGuard(video, channel, this.#ticker);
    if (video && this.#isAdaptive)
      this.#adaptation = new Adaptation({ video, layers: this.layers, ticker: this.#ticker, hasSound });
    this.#session.record.begin();
    this.#playback.start();
  }

  moveTo(stream: Stream, reason: EndReason): void {
    stream.requireRoomForReader();
    this.#playback.follow(stream);
    stream.addReader(this.#reader);
    this.#session.record.pause(reason);
    const left = this.#stream;
    this.#stream = stream;
    if (this.#senders.length > 0) this.#session.record.begin();
    this.layers.review();
    left.removeReader(this.#reader);
  }

  receiveRtcp(packets: readonly RtcpPacket[]): void {
    this.#adaptation?.receive(packets);
  }

  report(): Pick<SessionReport, 'layer' | 'linkBitrate'> {
    const { current, layers } = this.layers.state();
    const capacityBps = this.#adaptation?.capacityBps;
    return { layer: layers.length > 0 ? current : undefined, linkBitrate: capacityBps && Math.round(capacityBps) };
  }

  onPathChanged(): void {
    for (const sender of this.#senders) sender.onPathChanged();
    this.#stallGuard?.onPathChanged();
  }

  rtpTimestampOf(presentMs: number): number | null | undefined {
    const video = this.#senders.find(({ kind }) => kind === 'video');
    return video ? video.rtpTimestampOf(presentMs) : null;
  }

  close(): void {
    this.#adaptation?.close();
    this.#stallGuard?.close();
    for (const sender of this.#senders) sender.close();
    this.#playback.close();
    this.#stream.removeReader(this.#reader);
  }

  #negotiate(offer: Offer): SentSection[] {
    const { wants } = this.#playback;
    const formats = [...this.#playback.formats];
    // Another entry of its playlist may have sound, or this one's may come back.
    const [sound] = choicesOf(this.#stream, wants) ? (wants.audio ?? []) : [];
    if (sound && formats.length > 0 && !formats.some(({ codec }) => CODECS[codec].kind === 'audio'))
      formats.push({ codec: sound, parameters: new Map() });
    const agreed = formats.length > 0 ? negotiateViewer(offer, formats) : negotiateWaitingViewer(offer);
    const measured = this.#isAdaptive ? agreed.map(withCongestionFeedback) : agreed;
    const guarded = this.#session.usesFec ? measured.map(withFec) : measured;
    return guarded.map((section) => ({
      ...section,
      sending: sendingLabel(this.#session.cname, section.offered.kind),
    }));
  }

  readonly #follow = (tracks: readonly Track[], keyframe?: KeyframeStart): void => {
    for (const sender of this.#senders) sender.follow(tracks, keyframe);
  };
}
