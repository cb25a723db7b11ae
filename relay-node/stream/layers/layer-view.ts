import type { FrameSource } from '../conversion/selection.ts';
import { PickedFrames } from '../frames/picked-frames.ts';
import type { Stream } from '../stream.ts';
import { LayerFrames } from './layer-frames.ts';

/** By the id of the layer. */
const shared = new WeakMap<Stream, Map<string, LayerFrames>>();

/** The same for all its readers, from one publisher to the next. Nothing while the stream has no such layer. */
export function framesOfLayer(stream: Stream, id: string): LayerFrames | undefined {
  const has = (wanted: string): boolean => !!stream.simulcast?.layers.some((layer) => layer.id === wanted);
  const [track] = stream.frames.tracks;
  if (!track || !has(id)) return undefined;
  const all = shared.get(stream) ?? new Map<string, LayerFrames>();
  for (const [other, { isRead }] of all) if (!isRead && !has(other)) all.delete(other);
  const frames = all.get(id) ?? new LayerFrames(stream, id, track);
  shared.set(stream, all.set(id, frames));
  return frames;
}

/** A stream's frames with the video of one layer in place of the best. Without such a layer, it is the stream itself. */
export function viewLayer(stream: Stream, id: string | undefined): FrameSource {
  const video = id === undefined ? undefined : framesOfLayer(stream, id);
  const { frames, conversions } = stream;
  return video ? { frames: new PickedFrames(frames, frames.tracks, video), conversions } : stream;
}
