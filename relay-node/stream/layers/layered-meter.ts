import { MAX_TEMPORAL_LAYERS } from '../../../shared/layers.ts';
import type { TrackPacket } from '../../protocols/rtp/track-packet.ts';
import { RateMeter } from '../rate-meter.ts';

/** Measures a track's bitrate, and how much of it is in each temporal layer. */
export class LayeredMeter {
  readonly #meters: RateMeter[] = [];

  add({ payload, temporalLayer = 0 }: TrackPacket, nowMs: number, isOfKeyframe: boolean): void {
    const layer = Math.min(temporalLayer, MAX_TEMPORAL_LAYERS - 1);
    while (this.#meters.length <= layer) this.#meters.push(new RateMeter());
    this.#meters[layer]?.add(payload.length, nowMs, isOfKeyframe);
  }

  bitrateBps(nowMs: number): number {
    return this.#meters.reduce((sum, meter) => sum + meter.bitrateBps(nowMs), 0);
  }

  steadyBps(nowMs: number, maxTemporalLayer = MAX_TEMPORAL_LAYERS): number {
    return this.#meters.slice(0, maxTemporalLayer + 1).reduce((sum, meter) => sum + meter.steadyBps(nowMs), 0);
  }

  /** Up to the highest that has been seen of late. */
  temporalLayers(nowMs: number): number {
    return Math.max(1, 1 + this.#meters.findLastIndex((meter) => meter.bitrateBps(nowMs) > 0));
  }
}
