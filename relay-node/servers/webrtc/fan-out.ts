import type { Destination, Lane, Rewrite, SendKernel } from '../../kernel/send-kernel.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import type { SrtpSender } from '../../protocols/srtp/sender.ts';
import type { PacketReader, Track } from '../../stream/track.ts';

/** The batched send path: one reader for each track, and one call into the kernel for each burst. */
export class FanOut {
  readonly #kernel: SendKernel;
  readonly #drops: DropCounter;
  readonly #audiences = new Map<Track, { lanes: Lane[]; reader: PacketReader }>();

  constructor(kernel: SendKernel, drops: DropCounter) {
    this.#kernel = kernel;
    this.#drops = drops;
  }

  /** Starts sending the track to one viewer. Returns the function that stops it, to be called once. */
  add(track: Track, rewrite: Rewrite, srtp: SrtpSender, destination: Destination): () => void {
    const lane = this.#kernel.openLane(rewrite, srtp, destination);
    const { lanes, reader } = this.#audiences.get(track) ?? this.#gather(track);
    lanes.push(lane);
    return () => {
      lanes.splice(lanes.indexOf(lane), 1);
      this.#kernel.closeLane(lane);
      if (lanes.length > 0) return;
      track.removeReader(reader);
      this.#audiences.delete(track);
    };
  }

  #gather(track: Track): { lanes: Lane[]; reader: PacketReader } {
    const lanes: Lane[] = [];
    const reader: PacketReader = (burst) => this.#drops.count('send-failed', this.#kernel.send(burst, lanes));
    this.#audiences.set(track, { lanes, reader });
    track.addReader(reader);
    return { lanes, reader };
  }
}
