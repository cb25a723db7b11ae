/** An RTP packet as a track holds it: numbered on the track's own unwrapped counters, and tied to no peer. */
export interface TrackPacket {
  readonly index: number;
  readonly timestamp: number;
  readonly marker: boolean;
  /** The value of each of `FORWARDED_EXTENSIONS`, of 1 to 16 bytes, where the packet has it. */
  readonly extensions: readonly (Buffer | undefined)[];
  readonly payload: Buffer;
}
