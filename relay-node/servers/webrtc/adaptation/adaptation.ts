import type { Ticker } from '../../../interceptors/ticker.ts';
import { nowMs } from '../../../net/clock.ts';
import { Governor, type Move, type Standing } from '../../../protocols/congestion/governor.ts';
import { LinkGauge } from '../../../protocols/congestion/link-gauge.ts';
import { ReportGauge } from '../../../protocols/congestion/report-gauge.ts';
import { PACKET_OVERHEAD_BYTES } from '../../../protocols/congestion/sent-log.ts';
import type { RtcpPacket } from '../../../protocols/rtcp/packet.ts';
import { isTransportCc } from '../../../protocols/rtcp/transport-cc.ts';
import type { Step } from '../../../stream/layers/ladder.ts';
import type { LayerControl } from '../../../stream/layers/layer-control.ts';
import type { TrackSender } from '../track-sender.ts';
import { Probe } from './probe.ts';

const TICK_MS = 250;
/** What packets of about a kilobyte take on the wire, for each bit of payload. */
const WIRE_FACTOR = 1 + PACKET_OVERHEAD_BYTES / 1_000;

export interface AdaptationOptions {
  readonly video: TrackSender;
  readonly layers: LayerControl;
  readonly ticker: Ticker;
  hasSound(): boolean;
}

/** Fits one viewer's video to its link. Sound is not measured and never gives way, so video gets what it leaves. */
export class Adaptation {
  readonly #options: AdaptationOptions;
  readonly #governor = new Governor();
  readonly #gauge: LinkGauge | undefined;
  readonly #fallback: ReportGauge;
  #probe: Probe | undefined;
  /** Only a viewer whose link has been full needs a timer. */
  #stopTicking: (() => void) | undefined;

  constructor(options: AdaptationOptions) {
    const { log, section } = options.video.wire;
    this.#options = options;
    this.#gauge = log && new LinkGauge(log);
    this.#fallback = new ReportGauge(section.sending.ssrc);
    options.layers.placeAmong = (steps) => this.#governor.placeAmong(steps.map(this.#wireBpsOf));
  }

  /** Nothing for a link that has carried all that it was given. */
  get capacityBps(): number | undefined {
    return this.#governor.capacityBps;
  }

  /** Throws a `MalformedError`. */
  receive(packets: readonly RtcpPacket[]): void {
    for (const packet of packets) {
      const capacityBps = this.#read(packet);
      if (capacityBps !== undefined) this.#onFull(capacityBps);
    }
  }

  close(): void {
    this.#endProbe();
    this.#stopTicking?.();
  }

  #read(packet: RtcpPacket): number | undefined {
    if (isTransportCc(packet)) return this.#gauge?.read(packet, this.#options.video.replayBps !== undefined);
    return this.#gauge?.isFed ? undefined : this.#fallback.read(packet, this.#sendingBps);
  }

  /** A link that is full loses packets, which calls for parity, so the video must leave room for it. */
  get #wireFactor(): number {
    return WIRE_FACTOR * (1 + this.#options.video.parityShare);
  }

  readonly #wireBpsOf = ({ bitrateBps }: Step): number => this.#wireFactor * bitrateBps;

  readonly #sendingBps = (): number => {
    const { video, layers } = this.#options;
    return this.#wireFactor * (video.replayBps ?? layers.standing().sendingBps);
  };

  #onFull(capacityBps: number): void {
    const probedBps = this.#probe?.bitrateBps;
    this.#stopTicking ??= this.#options.ticker.every(TICK_MS, () => this.#tick());
    // A keyframe may fill for a moment a link that will carry the probe.
    if (probedBps !== undefined && capacityBps < probedBps && this.#conclude(probedBps, capacityBps)) return;
    this.#decide((standing) => this.#governor.onFull(capacityBps, standing, nowMs()));
  }

  #tick(): void {
    const { wire, replayBps, isPaused } = this.#options.video;
    if (this.#probe || isPaused || replayBps !== undefined) return;
    this.#decide((standing) => {
      if (!wire.log || !this.#gauge?.isFed) return this.#governor.trialWanted(standing, nowMs());
      const bitrateBps = this.#governor.probeWanted(standing, nowMs());
      if (bitrateBps === undefined) return undefined;
      const onResult = (deliveredBps: number): void => void this.#conclude(bitrateBps, deliveredBps);
      this.#probe = new Probe({ wire, log: wire.log, gauge: this.#gauge, bitrateBps, onResult });
      return undefined;
    });
  }

  #conclude(sentBps: number, deliveredBps: number): boolean {
    this.#endProbe();
    return this.#decide((standing) => this.#governor.onProbed(sentBps, deliveredBps, standing, nowMs()));
  }

  /** Returns whether the viewer was moved. */
  #decide(decide: (standing: Standing) => Move | undefined): boolean {
    const { video, layers, hasSound } = this.#options;
    const { steps, place, sendingBps } = layers.standing();
    const standing = {
      stepsBps: steps.map(this.#wireBpsOf),
      place,
      sendingBps: this.#wireFactor * sendingBps,
      mayHold: hasSound(),
    };
    if (place < 0) layers.review();
    const move = place < 0 || steps.length === 0 ? undefined : decide(standing);
    video.setCapacity(this.capacityBps && this.capacityBps / this.#wireFactor);
    if (!move) return false;
    this.#endProbe();
    layers.moveTo(steps, move.place, move.isUrgent ? 'now' : 'at-keyframe');
    this.#startAfresh();
    return true;
  }

  #startAfresh(): void {
    this.#gauge?.startAfresh();
    this.#fallback.startAfresh();
  }

  #endProbe(): void {
    this.#probe?.close();
    this.#probe = undefined;
  }
}
