import type { FrameCount, FrameCounter } from '../codecs/frame-counters.ts';
import { unlessMalformed } from '../protocols/malformed.ts';
import type { RtpPacket } from '../protocols/rtp/packet.ts';
import { MAX_PARITY_SPAN } from '../protocols/rtp/ulpfec.ts';

/** A repair of an older frame comes too late for anyone. */
const MAX_FRAMES = 64;

interface Frame {
  readonly timestamp: number;
  /** That of any of its packets. */
  readonly index: number;
  start?: { readonly index: number; readonly count: FrameCount };
  endIndex?: number;
}

/** A sequence number that held no media, and the timestamp of the frame before it. */
export interface Vacancy {
  readonly index: number;
  readonly timestamp: number;
}

/**
 * Finds the sequence numbers that lie between one frame and the very next. A lost parity packet leaves a gap there that
 * looks like lost media, and libwebrtc never sends parity again, so readers would wait for it and then for a keyframe.
 */
export class FrameSeams {
  readonly #count: FrameCounter;
  /** In order. */
  readonly #frames: Frame[] = [];

  constructor(count: FrameCounter) {
    this.#count = count;
  }

  /** Takes each packet of media once, in any order. Returns the seams that it has shown, whatever came in them. */
  add(index: number, { timestamp, marker, payload }: RtpPacket): Vacancy[] {
    const count = unlessMalformed(() => this.#count(payload));
    if (!count && !marker) return [];
    const frames = this.#frames;
    if (frames.length >= MAX_FRAMES) frames.shift();
    const frame: Frame =
      frames.findLast((known) => known.timestamp === timestamp) ?? this.#insert({ timestamp, index });
    if (count) frame.start ??= { index, count };
    if (marker) frame.endIndex = index;
    const place = frames.lastIndexOf(frame);
    return [...seamBetween(frames[place - 1], frame), ...seamBetween(frame, frames[place + 1])];
  }

  #insert(frame: Frame): Frame {
    this.#frames.splice(this.#frames.findLastIndex(({ index }) => index < frame.index) + 1, 0, frame);
    return frame;
  }
}

function seamBetween(before: Frame | undefined, after: Frame | undefined): Vacancy[] {
  if (!before?.start || before.endIndex === undefined || !after?.start) return [];
  const { endIndex, timestamp } = before;
  const length = after.start.index - endIndex - 1;
  if (before.start.count.next !== after.start.count.own || length > MAX_PARITY_SPAN) return [];
  return Array.from({ length }, (_, place) => ({ index: endIndex + 1 + place, timestamp }));
}
