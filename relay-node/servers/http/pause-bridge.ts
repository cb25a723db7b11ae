import { FLV_CODECS, type MediaTag } from '../../protocols/flv/tag.ts';

const PICTURE_MS = 33;

/**
 * mpegts.js loses the last picture before a new video configuration, and never gets over the hole if that picture was to
 * last long, as it does between two publishers. So the first picture after one comes early, and lasts through the pause
 * instead. No other time changes, so the sound stays in step.
 */
export class PauseBridge {
  #lastPictureMs = Number.POSITIVE_INFINITY;
  #followsConfig = false;

  timeOf({ type, codec }: MediaTag, timestampMs: number): number {
    if (FLV_CODECS[codec].kind !== 'video') return timestampMs;
    const isEarly = type === 'config' || this.#followsConfig;
    const timeMs = isEarly ? Math.min(timestampMs, this.#lastPictureMs + PICTURE_MS) : timestampMs;
    this.#followsConfig = type === 'config';
    if (type === 'frame') this.#lastPictureMs = timeMs;
    return timeMs;
  }
}
