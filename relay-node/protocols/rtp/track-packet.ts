/** Where a payload holds the counters that a decoder expects to run on without a break. Neither is its first byte. */
export interface CounterOffsets {
  readonly pictureId?: number;
  readonly baseLayerIndex?: number;
}

/** An RTP packet as a track holds it: numbered on the track's own unwrapped counters, and tied to no peer. */
export interface TrackPacket {
  readonly index: number;
  readonly timestamp: number;
  readonly marker: boolean;
  /** The value of each of `FORWARDED_EXTENSIONS`, of 1 to 16 bytes, where the packet has it. */
  readonly extensions: readonly (Buffer | undefined)[];
  readonly payload: Buffer;
  readonly counters?: CounterOffsets;
  /** Above zero for a picture that those of lower layers do not need. */
  readonly temporalLayer?: number;
  /** The payload is RTP padding, which only probes a link. No track holds such a packet. */
  readonly isPadding?: boolean;
}
