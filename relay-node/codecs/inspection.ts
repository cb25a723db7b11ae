import type { CounterOffsets } from '../protocols/rtp/track-packet.ts';

export interface Picture {
  readonly width: number;
  readonly height: number;
  /** In the form of the codec's profile parameter, where the bitstream is a better witness than the SDP. */
  readonly profile?: string;
}

/** What the first bytes of one RTP payload tell, without depacketising. */
export interface Inspection {
  readonly startsKeyframe: boolean;
  /** The keyframe cannot be decoded, since a parameter set has never been seen. */
  readonly lacksParameterSet?: boolean;
  readonly picture?: Picture;
  /** Payloads that should go before this one, for a decoder to be able to start here. */
  readonly prefix?: readonly Buffer[];
  readonly counters?: CounterOffsets;
  /** Where the codec says in each packet. */
  readonly temporalLayer?: number;
}

/**
 * Sees one source's payloads as they arrive, with unwrapped timestamps. `afterGap` says that earlier packets of the same
 * frame may be missing. It may throw `MalformedError`.
 */
export type Inspector = (payload: Buffer, timestamp: number, afterGap: boolean) => Inspection;

export const ORDINARY: Inspection = { startsKeyframe: false };
