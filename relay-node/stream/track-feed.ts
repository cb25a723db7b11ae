import { CODECS, HAVE_B_FRAMES, type MediaFormat } from '../codecs/catalog.ts';
import type { Inspector, Picture } from '../codecs/inspection.ts';
import { createInspector } from '../codecs/inspectors.ts';
import type { PictureNumbering } from '../codecs/picture-numbering.ts';
import { ownCopy } from '../protocols/bytes.ts';
import { SequenceLog } from '../protocols/rtp/sequence-log.ts';
import { SequenceMap } from '../protocols/rtp/sequence-map.ts';
import type { TrackPacket } from '../protocols/rtp/track-packet.ts';
import { type Instant, Timeline } from './timeline.ts';

/** Keeps a source from multiplying its traffic with tiny keyframes. */
const MIN_PREFIX_INTERVAL_MS = 100;
/** A timestamp that goes further back than a second has been reset. */
const MAX_REORDER_TICKS = 90_000;

/** A packet with its source's own sequence number and timestamp. */
export interface SourcePacket extends Pick<TrackPacket, 'timestamp' | 'marker' | 'extensions' | 'payload'> {
  readonly sequenceNumber: number;
}

/** A source may reuse its buffers, and a packet that is sent again must not have changed. */
export function copyToKeep(source: SourcePacket): SourcePacket {
  const extensions = source.extensions.map((data) => data && ownCopy(data));
  return { ...source, extensions, payload: ownCopy(source.payload) };
}

export interface Converted {
  readonly packets: readonly TrackPacket[];
  readonly startsKeyframe: boolean;
  /** It fills a gap. */
  readonly late: boolean;
}

/** Turns the packets of one run of one source into a track's: renumbered, retimed, and decodable from any keyframe. */
export class TrackFeed {
  readonly format: MediaFormat;
  readonly timeline: Timeline;
  picture: Picture | undefined;
  /** A frame has come after one that is shown later, as B-frames do. */
  reorders = false;
  readonly #log = new SequenceLog();
  readonly #sequence = new SequenceMap();
  readonly #inspect: Inspector;
  readonly #numbering: PictureNumbering;
  #timestampAfterGap: number | undefined;
  #prefixedAtMs = Number.NEGATIVE_INFINITY;

  constructor(format: MediaFormat, latest: Instant, numbering: PictureNumbering) {
    this.format = format;
    this.timeline = new Timeline(CODECS[format.codec].clockRate, latest);
    this.#inspect = createInspector(format);
    this.#numbering = numbering;
    numbering.restart();
  }

  /** As if these had come before the first packet, whose timestamp is above zero. */
  learn(parameterSets: readonly Buffer[]): void {
    for (const unit of parameterSets) this.#inspect(unit, 0, false);
  }

  /** Returns nothing for a repeat, a packet from before the start, or padding. */
  convert(source: SourcePacket, nextIndex: number, arrivalMs: number): Converted | undefined {
    const arrival = this.#log.record(source.sequenceNumber);
    const index = arrival && this.#sequence.locate(arrival, nextIndex);
    if (!arrival || index === undefined) return undefined;
    const late = arrival.order === 'late';
    // Padding is left out, unless viewers have already seen its gap and would keep asking for it.
    if (source.payload.length === 0 && !late) {
      this.#sequence.shiftAfter(arrival, -1);
      return undefined;
    }

    const timestamp = this.timeline.place(source.timestamp, arrivalMs);
    const backTicks = this.timeline.latest.timestamp - timestamp;
    if (!late && backTicks > 0 && backTicks < MAX_REORDER_TICKS && HAVE_B_FRAMES.includes(this.format.codec))
      this.reorders = true;
    if (arrival.skipped > 0) this.#timestampAfterGap = timestamp;
    const { payload, extensions } = copyToKeep(source);
    const {
      startsKeyframe,
      picture,
      prefix = [],
      counters,
      temporalLayer,
    } = this.#inspect(payload, timestamp, timestamp === this.#timestampAfterGap);
    this.picture = picture ?? this.picture;
    if (counters) this.#numbering.renumber(payload, counters);

    const added = late || arrivalMs - this.#prefixedAtMs < MIN_PREFIX_INTERVAL_MS ? [] : prefix;
    if (added.length > 0) {
      this.#sequence.shiftAfter(arrival, added.length);
      this.#prefixedAtMs = arrivalMs;
    }
    const packets = added.map(
      (unit, place): TrackPacket => ({
        index: index + place,
        timestamp,
        marker: false,
        extensions: [],
        payload: unit,
        counters: undefined,
        temporalLayer: 0,
      }),
    );
    packets.push({
      index: index + added.length,
      timestamp,
      marker: source.marker,
      extensions,
      payload,
      counters,
      temporalLayer,
    });
    return { packets, startsKeyframe, late };
  }
}
