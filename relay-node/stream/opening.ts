import { CODECS, type MediaFormat } from '../codecs/catalog.ts';
import { createInspector } from '../codecs/inspectors.ts';
import { SEQUENCE_RANGE, unwrapNear } from '../protocols/wrapping.ts';
import { copyToKeep, type SourcePacket } from './track-feed.ts';

/** Video waits for repairs. Audio cannot show that it lacks its start, so it waits only for packets that were overtaken. */
const OPENING_WAIT_MS = { video: 1_000, audio: 60 } as const;
/** Once a later keyframe could be shown, repairs that are on their way get only this long. */
export const LAST_CALL_MS = 150;
const MAX_HELD_PACKETS = 1_024;
/** A keyframe shows itself within this many packets of its frame's first. */
const TELLING_PACKETS = 16;

interface Held {
  readonly packet: SourcePacket;
  readonly arrivalMs: number;
}

/**
 * A track's numbering starts at the first packet that it gets, and has no place for an earlier one. So a source's first
 * packets are held here until the very first is among them, or the wait is over.
 */
export class Opening {
  readonly #format: MediaFormat;
  readonly #deliver: (held: readonly Held[]) => void;
  readonly #timer: NodeJS.Timeout;
  #lastCall: NodeJS.Timeout | undefined;
  /** In order. */
  readonly #held: Held[] = [];

  /** `deliver` is called once. */
  constructor(format: MediaFormat, deliver: (held: readonly Held[]) => void) {
    this.#format = format;
    this.#deliver = deliver;
    this.#timer = setTimeout(() => this.release(), OPENING_WAIT_MS[CODECS[format.codec].kind]);
  }

  /** One frame has come to its end, and it was not a whole keyframe. */
  get lacksItsStart(): boolean {
    return CODECS[this.#format.codec].kind === 'video' && this.#held.some(({ packet }) => packet.marker);
  }

  hold(source: SourcePacket, arrivalMs: number): void {
    const isBefore = ({ packet: { sequenceNumber } }: Held): boolean =>
      unwrapNear(sequenceNumber, source.sequenceNumber, SEQUENCE_RANGE) < source.sequenceNumber;
    const place = this.#held.findLastIndex(isBefore) + 1;
    this.#held.splice(place, 0, { packet: copyToKeep(source), arrivalMs });
    if (this.#held.length >= MAX_HELD_PACKETS || (place < TELLING_PACKETS && this.#startsWithKeyframe())) {
      this.release();
    } else if (
      source.timestamp !== this.#held[0]?.packet.timestamp &&
      createInspector(this.#format)(source.payload, 0, false).startsKeyframe
    ) {
      this.#lastCall ??= setTimeout(() => this.release(), LAST_CALL_MS);
    }
  }

  release(): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#lastCall);
    this.#deliver(this.#held.splice(0));
  }

  #startsWithKeyframe(): boolean {
    const inspect = createInspector(this.#format);
    const timestamp = this.#held[0]?.packet.timestamp;
    return this.#held
      .slice(0, TELLING_PACKETS)
      .filter(({ packet }) => packet.timestamp === timestamp)
      .map(({ packet }) => inspect(packet.payload, 0, false))
      .some(({ startsKeyframe, lacksParameterSet }) => startsKeyframe && !lacksParameterSet);
  }
}
