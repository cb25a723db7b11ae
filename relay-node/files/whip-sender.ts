import type { Logger } from 'pino';
import type { Remote } from '../../shared/feeds.ts';
import type { Programme } from '../../shared/files.ts';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { CODEC_NAMES } from '../codecs/catalog.ts';
import { defaultInterceptors } from '../interceptors/defaults.ts';
import { Ticker } from '../interceptors/ticker.ts';
import { createPortableKernel } from '../kernel/portable-kernel.ts';
import { DropCounter } from '../net/drop-counter.ts';
import { reasonFor } from '../net/failure.ts';
import { waitWhile } from '../net/waiting.ts';
import { generateIdentity } from '../protocols/dtls/identity.ts';
import type { ForwardSeat } from '../servers/connection.ts';
import { Call } from '../servers/webrtc/client/call.ts';
import { WhipPush } from '../servers/webrtc/client/whip-push.ts';
import { FanOut } from '../servers/webrtc/fan-out.ts';
import { needsOf } from '../stream/conversion/needs.ts';
import { Selection } from '../stream/conversion/selection.ts';
import type { Transcoder } from '../stream/conversion/transcoder.ts';
import { FrameInlet } from '../stream/frames/frame-inlet.ts';
import type { Follower } from '../stream/playback/follower.ts';
import { PacketPlayback } from '../stream/playback/packet-playback.ts';
import { Playback } from '../stream/playback/playback.ts';
import { ownSource } from '../stream/source.ts';
import { Stream } from '../stream/stream.ts';
import { Player } from './player.ts';
import type { Reels } from './projector.ts';

/** After the last frame: for repairs, and for a transcoder that is as far behind as it may be. */
const TAIL_MS = { plain: 600, converting: 3_000 } as const;
/** A transcoder takes most of a second to start, and the first frames would be late by that. */
const WARM_UP_MS = 1_000;
const WEBRTC = { video: CODEC_NAMES, audio: CODEC_NAMES, dislikesQuirks: true };

export interface WhipSenderOptions {
  readonly programme: Programme;
  readonly reels: Reels;
  readonly remote: Remote;
  readonly transcoder?: Transcoder;
  readonly log: Logger;
  /** It has connected, and its first frame is leaving. Each track is such as "opus from AAC". */
  onSending(tracks: readonly string[]): void;
  /** Something is left out, or is sent in a form that may not play well. */
  onProblem(detail: string): void;
}

/** Sends a programme to a WHIP server, without a relay: a stream of its own lies between a player and a push. */
export class WhipSender {
  /** Resolves once the server has been told. The code is `stream-ended` if all was sent. */
  readonly ended: Promise<EndReason>;
  readonly #options: WhipSenderOptions;
  readonly #ending = Promise.withResolvers<EndReason>();
  readonly #stream: Stream;
  readonly #inlet = new FrameInlet();
  readonly #player: Player;
  /** Keeps the conversions, so that they are running by the time that the server has agreed. */
  #selection: Selection | undefined;
  #call: Call | undefined;
  #follower: Follower | undefined;
  #isClosed = false;

  constructor(options: WhipSenderOptions) {
    const { programme, reels, transcoder, log, onProblem } = options;
    this.#options = options;
    this.ended = this.#ending.promise;
    this.#stream = new Stream('file', DEFAULT_POLICY, { transcoder, log, onReview() {}, onUnused() {} });
    this.#player = new Player(programme, reels, {
      onProblem,
      onReady: (tracks, quirk) => {
        this.#inlet.declare(tracks, quirk);
        this.#stream.addSource(ownSource('file', this.#inlet));
        this.#dial().catch((error: unknown) => this.close(reasonFor(error)));
      },
      onEnd: (reason) => void this.#finish().then(() => this.close(reason)),
    });
  }

  close(reason: EndReason): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const part of [this.#player, this.#call, this.#follower, this.#selection]) part?.close();
    if (this.#stream.source) this.#stream.removeSource(this.#stream.source);
    void Promise.resolve(this.#call?.hungUp).then(() => this.#ending.resolve(reason));
  }

  get #isConverting(): boolean {
    return this.#stream.conversions.report().some(({ state }) => state !== 'unavailable');
  }

  #finish(): Promise<void> {
    return waitWhile(() => !!this.#call && !this.#isClosed, this.#isConverting ? TAIL_MS.converting : TAIL_MS.plain);
  }

  async #dial(): Promise<void> {
    const { remote, log } = this.#options;
    const stream = this.#stream;
    this.#selection = new Selection(stream, WEBRTC);
    await waitWhile(() => this.#isConverting && !this.#isClosed, WARM_UP_MS);
    if (this.#isClosed) return;
    const close = (reason: EndReason): void => this.close(reason);
    const seat: ForwardSeat = {
      ...{ id: 'file', path: stream.path, policy: stream.policy, log, close },
      needs: (wants) => {
        const sent = this.#selection?.tracks ?? [];
        const needs = needsOf(stream.frames.tracks, stream.frames.quirk, wants);
        return needs.filter(({ input }) => sent.some(({ kind }) => kind === input.kind));
      },
      play: (wants, listener) => this.#send(new Playback(wants, listener, close)),
      playPackets: (wants, listener) => this.#send(new PacketPlayback(wants, listener, close)),
    };
    const [kernel, drops] = [createPortableKernel(), new DropCounter()];
    const environment = {
      kernel,
      drops,
      identity: generateIdentity(),
      registry: defaultInterceptors(),
      ticker: new Ticker(),
    };
    this.#call = new Call(remote, seat, new WhipPush(seat, new FanOut(kernel, drops)), environment);
  }

  #send<Kind extends Follower>(follower: Kind): Kind {
    this.#follower = follower;
    follower.follow(this.#stream);
    queueMicrotask(() => {
      if (this.#isClosed) return;
      this.#announce();
      this.#player.start(this.#inlet);
    });
    return follower;
  }

  #announce(): void {
    const conversions = this.#stream.conversions.report();
    const made = conversions.filter(({ state }) => state !== 'unavailable');
    for (const { kind, from, detail, reason } of conversions.filter((conversion) => !made.includes(conversion))) {
      const fate = reason === 'codec' ? 'is left out' : 'is sent as it is';
      this.#options.onProblem(`The ${from} ${kind} ${fate}. ${detail}`);
    }
    const tracks = this.#selection?.tracks.flatMap(({ kind, codec }) => {
      const { from, to } = made.findLast((conversion) => conversion.kind === kind) ?? {};
      return kind === 'data' ? [] : from ? `${to} (converted from ${from})` : codec;
    });
    this.#options.onSending(tracks ?? []);
  }
}
