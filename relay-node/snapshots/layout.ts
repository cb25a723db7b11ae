import type { Rendition } from '../../shared/renditions.ts';
import { fit, type Size } from '../stream/conversion/video-shape.ts';
import type { Layout } from './messages.ts';

/** As the rendition would show the picture, and then no wider than asked. Nothing if that is the picture as it is. */
export function layoutOf(source: Size, video: Rendition['video'] | undefined, width = Infinity): Layout | undefined {
  const { canvas, picture } = fit(source, 1, typeof video === 'object' ? video : {});
  const scale = Math.min(1, width / canvas.width);
  const scaled = (size: Size): Size => ({
    width: Math.max(1, Math.round(scale * size.width)),
    height: Math.max(1, Math.round(scale * size.height)),
  });
  // Bars can be put only around even sides.
  const isPadded = canvas.width !== picture.width || canvas.height !== picture.height;
  const sized = isPadded ? (size: Size): Size => even(scaled(size)) : scaled;
  const layout = { canvas: sized(canvas), picture: sized(picture) };
  return !isPadded && layout.canvas.width === source.width && layout.canvas.height === source.height
    ? undefined
    : layout;
}

function even({ width, height }: Size): Size {
  return { width: Math.max(2, width - (width % 2)), height: Math.max(2, height - (height % 2)) };
}
