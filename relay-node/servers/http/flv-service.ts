import type { Pieces } from '../../../shared/media/bytes.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { nowMs } from '../../net/clock.ts';
import { MAX_QUEUED_BYTES, MAX_QUEUED_MS } from '../../net/tcp-link.ts';
import { flvHeader, mediaTag, metadataTag } from '../../protocols/containers/flv.ts';
import type { FrameTrack } from '../../stream/frames/frame.ts';
import type { PlayerSeat } from '../connection.ts';
import { MERGE_MS } from '../rtmp/merged-writes.ts';
import { TagOutlet } from '../rtmp/tag-outlet.ts';
import { wantsOfFlv } from '../rtmp/wants.ts';
import { CACHING, type Exchange } from './exchange.ts';
import { PauseBridge } from './pause-bridge.ts';
import { noSuchFile } from './segments.ts';
import { ENTRY_FILES, type Target } from './urls.ts';
import type { HttpViewer, Service } from './viewer.ts';

const FLV_TYPE = 'video/x-flv';

/** HTTP-FLV: what a player of RTMP gets, as one endless file. The session lasts as long as its one request. */
export class FlvService implements Service {
  readonly #seat: PlayerSeat;
  readonly #codecs: string | undefined;
  #exchange: Exchange | undefined;
  #pieces: Uint8Array[] = [];
  #timer: NodeJS.Timeout | undefined;
  #hasBegun = false;
  #drainedAtMs = nowMs();

  constructor({ params }: HttpViewer, seat: PlayerSeat) {
    this.#seat = seat;
    this.#codecs = params.codecs;
  }

  serve(exchange: Exchange, { folder, file }: Target): void {
    if (folder !== 'flv' || file !== ENTRY_FILES.flv) throw noSuchFile();
    if (exchange.method === 'HEAD') {
      exchange.begin(FLV_TYPE, CACHING.never);
      exchange.end();
      return;
    }
    if (this.#exchange) throw new Refusal('conflict', "This ticket is in use. Get another from the edge's URL.");
    const wants = { ...wantsOfFlv(this.#codecs, lacksEnhancedFlv(exchange) ? [] : undefined), startsFresh: true };
    const bridge = new PauseBridge();
    const outlet = new TagOutlet({
      sendMedia: (tag, timestampMs) => this.#add(mediaTag(tag, bridge.timeOf(tag, timestampMs))),
      sendMetadata: (metadata) => this.#add(metadataTag(metadata)),
    });
    this.#exchange = exchange;
    exchange.whenOver(() => this.#seat.close({ code: 'peer-closed', detail: 'The peer closed the connection.' }));
    this.#seat.play(wants, {
      onTracks: (tracks) => {
        this.#begin(exchange, tracks);
        outlet.onTracks(tracks);
      },
      onFrame: (frame) => outlet.onFrame(frame),
    });
  }

  /** The file ends cleanly, after what is left. */
  end(): number {
    clearTimeout(this.#timer);
    if (this.#hasBegun && this.#exchange?.queuedBytes === 0) this.#exchange.end(Buffer.concat(this.#pieces));
    return 0;
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #begin(exchange: Exchange, tracks: readonly FrameTrack[]): void {
    if (this.#hasBegun) return;
    this.#hasBegun = true;
    this.#drainedAtMs = nowMs();
    exchange.begin(FLV_TYPE, CACHING.never);
    this.#add(flvHeader(tracks));
  }

  #add(pieces: Pieces): void {
    if (this.#pieces.length === 0) this.#timer = this.#timer?.refresh() ?? setTimeout(() => this.#flush(), MERGE_MS);
    this.#pieces.push(...pieces);
  }

  #flush(): void {
    const queuedBytes = this.#exchange?.queuedBytes ?? 0;
    if (queuedBytes === 0) this.#drainedAtMs = nowMs();
    if (queuedBytes > MAX_QUEUED_BYTES || nowMs() - this.#drainedAtMs > MAX_QUEUED_MS) {
      this.#seat.close({ code: 'too-slow', detail: `It fell ${queuedBytes} bytes behind, and did not catch up.` });
      return;
    }
    this.#exchange?.write(Buffer.concat(this.#pieces.splice(0)));
  }
}

/** FFmpeg before 6.1 has no video in FLV that is newer than H.264. Over HTTP, unlike RTMP, it says which it is. */
function lacksEnhancedFlv({ request }: Exchange): boolean {
  const [, major, minor] = /^Lavf\/(\d+)\.(\d+)/.exec(request.headers['user-agent'] ?? '') ?? [];
  return 1000 * Number(major) + Number(minor) < 60_016;
}
