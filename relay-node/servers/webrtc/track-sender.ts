import { PARITY_SHARE } from '../../interceptors/attributes.ts';
import type { InterceptorChain } from '../../interceptors/chain.ts';
import type { OutgoingStream, RtpHandler } from '../../interceptors/interceptor.ts';
import { nowMs } from '../../net/clock.ts';
import { EMPTY } from '../../protocols/bytes.ts';
import { rtxTypeFor } from '../../protocols/rtp/payload-types.ts';
import type { OfferedFormat } from '../../protocols/sdp/formats.ts';
import { TIMESTAMP_RANGE, wrap } from '../../protocols/wrapping.ts';
import { findEntrance } from '../../stream/playback/entrance.ts';
import { PacketReplay, REPLAY_SPEED } from '../../stream/playback/packet-replay.ts';
import { type Departure, Stint } from '../../stream/playback/stint.ts';
import type { KeyframeStart, Track } from '../../stream/track.ts';
import { BatchedDelivery, type Delivery, InterceptedDelivery } from './delivery.ts';
import { describeStream } from './stream-info.ts';
import type { Wire } from './wire.ts';

/** One kind of media on its way to one viewer, under one SSRC for the life of the session, whichever track it is from. */
export class TrackSender {
  readonly wire: Wire;
  readonly #chain: InterceptorChain;
  #delivery: Delivery;
  /** As the chain knows it. It stays bound from one track to the next, unless the codec changes. */
  #stream: OutgoingStream | undefined;
  #track: Track | undefined;
  #stint: Stint | undefined;
  #departure: Departure | undefined;
  #stopWaiting: (() => void) | undefined;
  #isPaused = false;
  #capacityBps: number | undefined;

  constructor(wire: Wire, chain: InterceptorChain) {
    this.wire = wire;
    this.#chain = chain;
    this.#delivery = new BatchedDelivery(wire);
  }

  get kind(): string {
    return this.wire.section.offered.kind;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  /** Bytes of FEC for each byte of video. */
  get parityShare(): number {
    return this.#stream?.attributes.get(PARITY_SHARE)?.() ?? 0;
  }

  /** Of payload, while it is catching up with the track. Otherwise nothing. */
  get replayBps(): number | undefined {
    const stint = this.#stint;
    const replay = stint?.replay;
    return stint && replay && replay.speed * stint.track.bitrateBps(nowMs());
  }

  /**
   * Reads the one of its kind from now on, or none. Its codec, which may have changed, must be one that was negotiated.
   * `keyframe` is one that is coming in on the video.
   */
  follow(tracks: readonly Track[], keyframe?: KeyframeStart): void {
    const track = tracks.find(({ kind }) => kind === this.kind);
    const isSame = track === this.#track;
    if (isSame && (!this.#stint || track?.codec === this.#stream?.codec)) return;
    this.#leave();
    this.#track = track;
    if (!track || this.#isPaused) return;
    // A track that has a new codec has a new source, which is about to start.
    if (isSame || track.kind !== 'video') this.#enter(track, undefined);
    else if (keyframe) this.#enter(track, keyframe);
    else this.#startOver();
  }

  /** What the link is known to carry of payload. A start in the past keeps within that, or is given up. */
  setCapacity(capacityBps: number | undefined): void {
    this.#capacityBps = capacityBps;
    if (capacityBps !== undefined && this.#stint?.replay?.keepWithin(capacityBps) === false) this.#startOver();
  }

  /** For video, while its path takes nothing. It goes on at the next keyframe. */
  setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    this.#startOver({ mayReplay: false });
  }

  /** Of the picture that is shown at this time of the stream's frames, once that has been sent. */
  rtpTimestampOf(presentMs: number): number | undefined {
    const stint = this.#stint;
    const packet = stint?.recall(stint.track.framePlaces.indexAt(presentMs) ?? -1);
    return stint && packet && wrap(packet.timestamp + stint.timestampOffset, TIMESTAMP_RANGE);
  }

  onPathChanged(): void {
    this.#delivery.onPathChanged();
  }

  close(): void {
    this.follow([]);
    if (this.#stream) this.#chain.unbind(this.#stream);
  }

  /** Stops its video, and begins again at a keyframe: the next, or the last one if that is allowed and is sooner. */
  #startOver({ mayReplay = true } = {}): void {
    this.#leave();
    const track = this.#track;
    if (!track || this.#isPaused) return;
    const stop = findEntrance(track, {
      replay: mayReplay ? () => PacketReplay.prepare(track, this.wire.fanOut.replayLoad, this.#capacityBps) : undefined,
      hasPicture: this.#departure !== undefined,
      enter: (start) => this.#enter(track, start),
    });
    if (!this.#stint) this.#stopWaiting = stop;
  }

  #enter(track: Track, start: PacketReplay | KeyframeStart | undefined): void {
    this.#leave();
    const format = this.wire.section.formats.find(({ codec }) => codec === track.codec);
    if (!format) return;
    if (format.codec !== this.#stream?.codec) this.#bind(format);
    const stint = new Stint(track, start, this.#departure);
    const { indexOffset, timestampOffset, counterOffsets } = stint;
    const { payloadType } = format;
    this.#stint = stint;
    this.#delivery.start(stint, this.wire.rewriteFor({ payloadType, indexOffset, timestampOffset, counterOffsets }));
    if (!start) track.requestKeyframe(nowMs());
    const cutShortIfSlow = (keyframe: KeyframeStart): void => {
      if (stint.replay && stint.replay.speed < REPLAY_SPEED) this.#enter(track, keyframe);
    };
    if (stint.replay) this.#stopWaiting = track.awaitKeyframe(cutShortIfSlow, { asks: false });
  }

  #leave(): void {
    this.#stopWaiting?.();
    this.#departure = this.#stint?.end() ?? this.#departure;
    this.#stint = this.#stopWaiting = undefined;
    this.#delivery.stop();
  }

  #bind(format: OfferedFormat): void {
    if (this.#stream) this.#chain.unbind(this.#stream);
    const left = this.#delivery;
    const wasIntercepted = left instanceof InterceptedDelivery;
    const intercepted = wasIntercepted ? left : new InterceptedDelivery(this.wire, left.sent);
    const transmit: RtpHandler = (packet) => intercepted.transmit(packet);
    this.#stream = this.#describe(format);
    const head = this.#chain.bindOutgoing(this.#stream, transmit);
    if (!head && !wasIntercepted) return;
    intercepted.head = head ?? transmit;
    this.#delivery = intercepted;
    // The interceptors start afresh, and may have used indices ahead of the stint's.
    if (this.#departure && intercepted.highestIndex > this.#departure.usedIndex)
      this.#departure = { ...this.#departure, usedIndex: intercepted.highestIndex };
  }

  #describe(format: OfferedFormat): OutgoingStream {
    const { section } = this.wire;
    return {
      ...describeStream(section, format, section.sending.ssrc),
      sent: () => this.#delivery.sent,
      resend: (sequenceNumber) => {
        const found = this.#delivery.recall(sequenceNumber);
        if (found) this.wire.resend(found.packet, found.index, rtxTypeFor(format, found.packet.payloadType));
        return found !== undefined;
      },
      resendEmpty: (sequenceNumber) => {
        const found = this.#delivery.recall(sequenceNumber);
        const rtxPayloadType = found && rtxTypeFor(format, found.packet.payloadType);
        // Only RTX can carry another payload, since it has indices of its own.
        if (found && rtxPayloadType !== undefined)
          this.wire.resend({ ...found.packet, payload: EMPTY }, found.index, rtxPayloadType);
      },
      // Until it is live, it is on its way to a keyframe or has just had one.
      requestKeyframe: () => void (this.#stint?.replay || this.#stint?.track.requestKeyframe(nowMs())),
      timestampAt: (atMs) => {
        const stint = this.#stint;
        const timestamp = stint?.track.timestampAt(atMs);
        return stint && timestamp !== undefined ? wrap(timestamp + stint.timestampOffset, TIMESTAMP_RANGE) : undefined;
      },
    };
  }
}
