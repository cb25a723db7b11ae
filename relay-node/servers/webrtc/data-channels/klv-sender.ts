import { RELAY_LABELS } from '../../../../shared/messages.ts';
import type { Payload } from '../../../protocols/sctp/channels.ts';
import type { KlvItem } from '../../../stream/messages/klv-feed.ts';
import type { Outbox } from './outbox.ts';

/**
 * The RTP timestamp, as this viewer gets it, of the picture that is shown at a time of the stream's frames. It is
 * `undefined` while that is not known yet, and `null` for a viewer that gets no video.
 */
export type RtpTimestampOf = (presentMs: number) => number | null | undefined;

/** A picture may be held for a second to leave evenly, and a transcoder may be two behind. */
export const MAX_PICTURE_WAIT_MS = 3_000;
/** Short beside a jitter buffer, so that a packet is seldom there later than its picture is shown. */
const LOOK_INTERVAL_MS = 10;
/** A channel with this protocol gets the packets as they are. */
const RAW_PROTOCOL = 'raw';
const RAW_HEADER_BYTES = 6;
const HAS_TIMESTAMP = 1;

/** Holds each KLV packet until its picture has a timestamp for one viewer. The rate of `KlvFeed` bounds how many wait. */
export class KlvSender {
  readonly #outbox: Outbox;
  readonly #rtpTimestampOf: RtpTimestampOf;
  readonly #waiting: { item: KlvItem; untilMs: number }[] = [];
  #lookAtMs = Number.POSITIVE_INFINITY;

  constructor(outbox: Outbox, rtpTimestampOf: RtpTimestampOf) {
    this.#outbox = outbox;
    this.#rtpTimestampOf = rtpTimestampOf;
  }

  get deadlineMs(): number {
    return this.#lookAtMs;
  }

  add(item: KlvItem, nowMs: number): void {
    this.#waiting.push({ item, untilMs: nowMs + MAX_PICTURE_WAIT_MS });
  }

  advance(nowMs: number): void {
    for (let first = this.#waiting[0]; first; first = this.#waiting[0]) {
      const rtpTimestamp = this.#rtpTimestampOf(first.item.presentMs);
      if (rtpTimestamp === undefined && nowMs < first.untilMs) break;
      this.#waiting.shift();
      this.#send(first.item, rtpTimestamp ?? null);
    }
    this.#lookAtMs = this.#waiting.length > 0 ? nowMs + LOOK_INTERVAL_MS : Number.POSITIVE_INFINITY;
  }

  #send(item: KlvItem, rtpTimestamp: number | null): void {
    for (const channel of this.#outbox.channelsFor(RELAY_LABELS.klv)) {
      const payload = (channel.protocol === RAW_PROTOCOL ? rawForm : jsonForm)(item, rtpTimestamp);
      if (payload) this.#outbox.send(channel, payload);
    }
  }
}

function rawForm({ trackId, raw }: KlvItem, rtpTimestamp: number | null): Payload {
  const data = Buffer.allocUnsafe(RAW_HEADER_BYTES + raw.length);
  data.set([rtpTimestamp === null ? 0 : HAS_TIMESTAMP, trackId]);
  data.set(raw, data.writeUInt32BE(rtpTimestamp ?? 0, 2));
  return { data, isText: false };
}

/** Nothing for a packet that is damaged. */
function jsonForm({ members }: KlvItem, rtpTimestamp: number | null): Payload | undefined {
  if (!members) return undefined;
  return { data: Buffer.from(`{"rtpTimestamp":${rtpTimestamp},${members}}`), isText: true };
}
