// The size and bitrate that a rendition comes out with.
import type { VideoEncoding } from '../../../shared/renditions.ts';

/** What every encoder takes. */
const SIDE = { least: 16, most: 4096 } as const;
/** For 720p at 30 frames a second. More pixels need fewer bits each. */
const USUAL = { bitrateKbps: 2_500, pixelsPerSecond: 1280 * 720 * 30, exponent: 0.75, leastKbps: 100 } as const;

export interface Size {
  readonly width: number;
  readonly height: number;
}

/**
 * The size of a rendition, and of the picture within it, which is smaller only if both sides are given and the source
 * has another shape. Pixels come out square, since browsers take them to be so, and sides even, as 4:2:0 needs.
 */
export function fit(
  source: Size,
  pixelAspect: number,
  wanted: Pick<VideoEncoding, 'width' | 'height'>,
): { canvas: Size; picture: Size } {
  const shown = { width: source.width * pixelAspect, height: source.height };
  const asked = Math.min((wanted.width ?? Infinity) / shown.width, (wanted.height ?? Infinity) / shown.height);
  const scale = Math.min(Number.isFinite(asked) ? asked : 1, SIDE.most / Math.max(shown.width, shown.height));
  const side = (length: number): number => Math.max(SIDE.least, 2 * Math.round((length * scale) / 2));
  const picture = { width: side(shown.width), height: side(shown.height) };
  const { width, height } = wanted;
  if (!width || !height) return { canvas: picture, picture };
  // A bar this thin would look like a fault, and the stretch cannot be seen.
  const fills = picture.width > 0.98 * width && picture.height > 0.98 * height;
  return { canvas: { width, height }, picture: fills ? { width, height } : picture };
}

/** The one that is set, or else what suits the size. */
export function bitrateBpsOf({ bitrateKbps }: VideoEncoding, { width, height }: Size, frameRate: number): number {
  const suitedKbps = USUAL.bitrateKbps * ((width * height * frameRate) / USUAL.pixelsPerSecond) ** USUAL.exponent;
  return 1000 * (bitrateKbps ?? Math.max(USUAL.leastKbps, Math.round(suitedKbps)));
}
