import { klvToJson } from '../../../shared/media/klv/json.ts';
import { MAX_KLV_PACKET_BYTES, splitPackets } from '../../../shared/media/klv/packets.ts';
import { ChecksumError } from '../../../shared/media/klv/st0601.ts';
import { nowMs } from '../../net/clock.ts';
import { Allowance, type Rate } from '../../protocols/allowance.ts';
import { MalformedError } from '../../protocols/malformed.ts';
import type { Frame } from '../frames/frame.ts';
import type { Notice } from './message.ts';

/** Of all a stream's tracks together. Each viewer gets a copy of its own, so more is dropped. */
export const KLV_RATE = { count: 200, bytes: 128 * 1024 } as const satisfies Rate;

/** One KLV packet, as all viewers share it. */
export interface KlvItem {
  readonly presentMs: number;
  readonly trackId: number;
  readonly raw: Uint8Array;
  /** The members of a JSON object, without its braces. Nothing if the packet is damaged. */
  readonly members: string | undefined;
}

export interface KlvListener {
  onItem(item: KlvItem): void;
  onFault(notice: Notice): void;
}

/** Checks and decodes each packet of a stream's KLV once. */
export class KlvFeed {
  readonly #listener: KlvListener;
  readonly #allowance = new Allowance(KLV_RATE);

  constructor(listener: KlvListener) {
    this.#listener = listener;
  }

  readonly read = ({ track: { id: track, codec }, data, presentMs }: Frame): void => {
    if (codec !== 'KLV') return;
    for (const raw of splitPackets(data)) {
      if (raw.length > MAX_KLV_PACKET_BYTES || !this.#allowance.take(nowMs(), raw.length)) {
        const limits = `${MAX_KLV_PACKET_BYTES} bytes a packet, or ${KLV_RATE.count} packets or ${KLV_RATE.bytes} bytes a second`;
        this.#listener.onFault({ code: 'klv-dropped', detail: `KLV was dropped: it is over ${limits}.`, track });
        return;
      }
      this.#listener.onItem({ presentMs, trackId: track, raw, members: this.#decode(raw, track) });
    }
  };

  #decode(raw: Uint8Array, track: number): string | undefined {
    try {
      return klvToJson(raw, track).slice(1, -1);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      const code = error instanceof ChecksumError ? 'klv-checksum' : 'klv-malformed';
      this.#listener.onFault({ code, detail: `A KLV packet was not decoded: ${error.message}.`, track });
      return undefined;
    }
  }
}
