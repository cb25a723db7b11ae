import type { MediaFormat } from '../codecs/catalog.ts';
import type { Inspector } from '../codecs/inspection.ts';
import { createInspector } from '../codecs/inspectors.ts';

import { HISTORY_PACKETS } from '../protocols/rtp/history.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, unwrapNear } from '../protocols/wrapping.ts';
import { copyToKeep, type SourcePacket } from './track-feed.ts';

/** Seven seconds at 2.5 Mbit/s. Any more could not be repaired, since it would not fit the track's history. */
export const MAX_GOP_PACKETS = HISTORY_PACKETS;

/** A source's video from a keyframe on, in order. */
export interface Gop {
  readonly packets: readonly SourcePacket[];
  /** What the keyframe needs and does not carry itself. */
  readonly parameterSets: readonly Buffer[];
}

/** Keeps the video of a source that is off air from its last keyframe on, so that it can go on air at any moment. */
export class GopBuffer {
  readonly #inspect: Inspector;
  #timestamp: number | undefined;
  /** Without a keyframe, only the latest frame, since a keyframe's first packets may not show what it is. */
  #held: { timestamp: number; packet: SourcePacket }[] = [];
  #keyframe: { timestamp: number; parameterSets: Gop['parameterSets'] } | undefined;

  constructor(format: MediaFormat) {
    this.#inspect = createInspector(format);
  }

  /** For a packet that is on air. Its parameter sets may be the only ones that the source ever sends. */
  observe({ payload, timestamp }: SourcePacket): void {
    this.#inspect(payload, this.#unwrap(timestamp), false);
  }

  hold(source: SourcePacket): void {
    const timestamp = this.#unwrap(source.timestamp);
    const { startsKeyframe, prefix = [] } = this.#inspect(source.payload, timestamp, false);
    if (this.#held.length >= MAX_GOP_PACKETS) this.#clear();
    if (startsKeyframe) this.#keyframe = { timestamp, parameterSets: prefix };
    if (startsKeyframe || !this.#keyframe) this.#held = this.#held.filter((held) => held.timestamp >= timestamp);
    this.#held.push({ timestamp, packet: copyToKeep(source) });
  }

  /** Empties the buffer, unless it has no keyframe yet. */
  take(): Gop | undefined {
    if (!this.#keyframe) return undefined;
    const { timestamp, parameterSets } = this.#keyframe;
    const near = this.#held[0]?.packet.sequenceNumber ?? 0;
    const indexOf = ({ sequenceNumber }: SourcePacket): number => unwrapNear(sequenceNumber, near, SEQUENCE_RANGE);
    const ordered = this.#held.sort((a, b) => indexOf(a.packet) - indexOf(b.packet));
    this.#clear();
    // A repair of an earlier frame may have come after the keyframe.
    const start = ordered.findIndex((held) => held.timestamp === timestamp);
    return { parameterSets, packets: ordered.slice(start).map(({ packet }) => packet) };
  }

  #clear(): void {
    this.#held = [];
    this.#keyframe = undefined;
  }

  #unwrap(timestamp: number): number {
    this.#timestamp = unwrapNear(timestamp, this.#timestamp ?? timestamp, TIMESTAMP_RANGE);
    return this.#timestamp;
  }
}
