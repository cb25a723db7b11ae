import type { MediaFormat } from '../codecs/catalog.ts';
import type { Inspector } from '../codecs/inspection.ts';
import { createInspector } from '../codecs/inspectors.ts';
import { ownCopy } from '../protocols/bytes.ts';
import { SEQUENCE_RANGE, TIMESTAMP_RANGE, unwrapNear } from '../protocols/wrapping.ts';
import type { SourcePacket } from './track-feed.ts';

/** Under four seconds at 2.5 Mbit/s. They all go out at once, so more would cost viewers more than it saves. */
export const MAX_GOP_PACKETS = 1024;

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
  #keyframe: Pick<Gop, 'parameterSets'> | undefined;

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
    if (startsKeyframe) this.#keyframe = { parameterSets: prefix };
    if (startsKeyframe || !this.#keyframe) this.#held = this.#held.filter((held) => held.timestamp >= timestamp);
    const extensions = source.extensions.map((data) => data && ownCopy(data));
    this.#held.push({ timestamp, packet: { ...source, extensions, payload: ownCopy(source.payload) } });
  }

  /** Empties the buffer, unless it has no keyframe yet. */
  take(): Gop | undefined {
    if (!this.#keyframe) return undefined;
    const packets = this.#held.map(({ packet }) => packet);
    const near = packets[0]?.sequenceNumber ?? 0;
    const indexOf = ({ sequenceNumber }: SourcePacket): number => unwrapNear(sequenceNumber, near, SEQUENCE_RANGE);
    const gop = { ...this.#keyframe, packets: packets.sort((a, b) => indexOf(a) - indexOf(b)) };
    this.#clear();
    return gop;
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
