import { Refusal } from '../../../../shared/refusal.ts';
import { CODEC_NAMES, isWebRtcCodec } from '../../../codecs/catalog.ts';
import type { InterceptorChain } from '../../../interceptors/chain.ts';
import { sendingLabel } from '../../../protocols/sdp/media-lines.ts';
import { type AgreedSection, codecsOf } from '../../../protocols/sdp/negotiation.ts';
import type { ProposedSection } from '../../../protocols/sdp/own-offer.ts';
import type { ForwardSeat } from '../../connection.ts';
import type { FanOut } from '../fan-out.ts';
import { TrackSender } from '../track-sender.ts';
import type { Channel } from '../transport.ts';
import { Wire } from '../wire.ts';
import type { CallMedia } from './call.ts';

/** For a destination that lacks the stream's own codec. Each can be made by transcoding. */
const FALLBACKS = { video: ['H264', 'VP8'], audio: ['opus'] } as const;

/** The media of a push to a WHIP destination, which is sent what a viewer would be. */
export class WhipPush implements CallMedia {
  readonly action = 'play';
  readonly #seat: ForwardSeat;
  readonly #fanOut: FanOut;
  #proposed: readonly ProposedSection[] = [];
  #senders: TrackSender[] = [];

  constructor(seat: ForwardSeat, fanOut: FanOut) {
    this.#seat = seat;
    this.#fanOut = fanOut;
  }

  /** Only the kinds that the stream has, since servers wait for every track that they were offered. */
  propose(cname: string): readonly ProposedSection[] {
    const needs = this.#seat.needs({ video: CODEC_NAMES, audio: CODEC_NAMES, dislikesQuirks: true });
    this.#proposed = (['audio', 'video'] as const).flatMap((kind) => {
      const need = needs.find(({ input }) => input.kind === kind);
      if (!need) return [];
      const best = (need.misfit?.job?.output ?? need.input).codec;
      return {
        kind,
        codecs: [...new Set([best, ...FALLBACKS[kind]])].filter(isWebRtcCodec),
        sending: sendingLabel(cname, kind),
      };
    });
    if (this.#proposed.length === 0) throw new Refusal('no-usable-track', 'The stream has no audio or video.');
    return this.#proposed;
  }

  start(agreed: readonly AgreedSection[], channel: Channel, chain: InterceptorChain): void {
    const sections = agreed.flatMap((section) => {
      const sending = this.#proposed.find(({ kind }) => kind === section.offered.kind)?.sending;
      return sending ? { ...section, sending } : [];
    });
    this.#senders = sections.map((section) => new TrackSender(new Wire(section, channel, this.#fanOut), chain));
    const playback = this.#seat.playPackets(codecsOf(sections.map(({ offered }) => offered)), (tracks) => {
      for (const sender of this.#senders) sender.follow(tracks);
    });
    playback.start();
  }

  onPathChanged(): void {
    for (const sender of this.#senders) sender.onPathChanged();
  }

  close(): void {
    for (const sender of this.#senders.splice(0)) sender.close();
  }
}
