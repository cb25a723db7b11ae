import type { EndReason } from '../../../shared/reasons.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { codecsNamed } from '../../codecs/named.ts';
import type { Packagers } from '../../packaging/packagers.ts';
import type { Presentation } from '../../packaging/presentation.ts';
import { PACKAGED_CODECS } from '../../packaging/recipes.ts';
import { Follower } from '../../stream/playback/follower.ts';
import type { Stream } from '../../stream/stream.ts';
import type { Admitted } from '../connection.ts';
import { type DashViewing, serveDash } from './dash.ts';
import type { Exchange } from './exchange.ts';
import { serveHls } from './hls.ts';
import { noSuchFile, serveSegment } from './segments.ts';
import { SEGMENTS_FOLDER, type Target } from './urls.ts';
import { type HttpViewer, refusalFor, type Service } from './viewer.ts';

/** How long the viewer of a stream that has ended can still read that, and fetch the last of it. */
const FAREWELL_MS = 30_000;

/** HLS or DASH for one viewer. */
export class SegmentService implements Service, DashViewing {
  readonly presentation: Presentation;
  readonly ticket: string;
  readonly baseUrl: string;
  readonly isLowLatency: boolean;
  isOver = false;

  constructor({ params, ticket }: HttpViewer, seat: Admitted, baseUrl: string, packagers: Packagers) {
    const { protocol, playlist, rendition } = params;
    const settings = seat.policy.http;
    const segments = protocol === 'dash' ? 'fmp4' : (params.segments ?? settings.segments);
    const codecs = params.codecs === undefined ? undefined : codecsNamed(params.codecs, PACKAGED_CODECS);
    const { home } = seat.read(new Stay());
    if (!home) throw noSuchFile();
    this.presentation = packagers.present(home, {
      segments,
      codecs,
      rendition,
      playlist,
      wantsSubtitles: protocol === 'hls',
    });
    this.ticket = ticket;
    this.baseUrl = baseUrl;
    // MPEG-TS is for old players, and some of those stop at a tag that they do not know.
    this.isLowLatency = segments === 'fmp4' && (params.lowLatency ?? settings.lowLatency);
  }

  serve(exchange: Exchange, target: Target): Promise<void> {
    // Its session has ended, so nothing could take the next publisher away from it.
    if (this.isOver && this.presentation.packager.stream.source) throw refusalFor('stream-ended');
    if (target.folder !== SEGMENTS_FOLDER)
      return (target.folder === 'hls' ? serveHls : serveDash)(exchange, this, target.file);
    const lane = this.presentation.lanes.find(({ key }) => key === target.laneKey);
    if (!lane) throw noSuchFile();
    return serveSegment(exchange, lane, target.file);
  }

  end({ code }: EndReason): number {
    this.isOver = code === 'stream-ended' && !this.presentation.packager.stream.source;
    return this.isOver && this.presentation.lanes.length > 0 ? FAREWELL_MS : 0;
  }

  close(): void {
    this.presentation.close();
  }
}

/** A player's place in its playlists means nothing in those of another stream. */
class Stay extends Follower {
  home: Stream | undefined;

  constructor() {
    super(() => {});
  }

  protected choose(stream: Stream): void {
    this.home ??= stream;
    if (stream !== this.home)
      throw new Refusal('conflict', 'A viewer of HLS or DASH cannot be moved. End its session instead.');
  }
}
