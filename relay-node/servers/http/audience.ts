import type { Logger } from 'pino';
import { readAddress } from '../../../shared/addresses.ts';
import type { Params, Result } from '../../../shared/link.ts';
import { endReasonOf, Refusal } from '../../../shared/refusal.ts';
import { hostAndPort, isPublic } from '../../net/addresses.ts';
import { nowMs } from '../../net/clock.ts';
import type { Packagers } from '../../packaging/packagers.ts';
import type { SessionEvent } from '../../stream/session-record.ts';
import type { StreamTable } from '../../stream/stream-table.ts';
import { ConnectionSession } from '../connection-session.ts';
import type { SessionTable } from '../sessions.ts';
import { awaitManifest } from './dash.ts';
import type { Exchange } from './exchange.ts';
import { FlvService } from './flv-service.ts';
import { SegmentService } from './segment-service.ts';
import { noSuchFile } from './segments.ts';
import { ENTRY_FILES, SEGMENTS_FOLDER, type Target, viewerUrl } from './urls.ts';
import { HttpViewer } from './viewer.ts';

/** A ticket that has ended says why for this long, if there are no more than so many. */
const EPITAPHS = { keptMs: 60_000, most: 4_096 } as const;
const TICK_MS = 1_000;
/** Whatever the player does next, these would be refused again. */
const FATAL_CODES = ['no-usable-track', 'bad-request', 'not-found'];

export interface HttpAudienceOptions {
  readonly relayId: string;
  readonly streams: StreamTable;
  readonly sessions: SessionTable;
  readonly packagers: Packagers;
  readonly log: Logger;
  emit(event: SessionEvent): void;
}

/** A relay's viewers of HLS, DASH and FLV, and their tickets. A ticket is a session's secret name, and ends with it. */
export class HttpAudience {
  readonly #options: HttpAudienceOptions;
  readonly #byTicket = new Map<string, HttpViewer>();
  readonly #bySession = new Map<string, HttpViewer>();
  #timer: NodeJS.Timeout | undefined;

  constructor(options: HttpAudienceOptions) {
    this.#options = options;
  }

  /** `baseUrl` is where this viewer can reach the relay. May refuse. */
  open(params: Params<'http.play'>, baseUrl: string): Result<'http.play'> {
    const { streams, sessions, packagers } = this.#options;
    const { sessionId, protocol } = params;
    const connection = new HttpViewer(params, (viewer, seat) =>
      protocol === 'flv' ? new FlvService(viewer, seat) : new SegmentService(viewer, seat, baseUrl, packagers),
    );
    const onClosed = (session: Parameters<SessionTable['remove']>[0]): void => {
      this.#bySession.delete(sessionId);
      sessions.remove(session);
    };
    connection.seat = streams.enter('play', params, (stream) =>
      sessions.add(sessionId, () => new ConnectionSession({ ...this.#options, params, stream, connection, onClosed })),
    );
    this.#byTicket.set(connection.ticket, connection);
    this.#bySession.set(sessionId, connection);
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS);
    return { url: viewerUrl(baseUrl, protocol, connection.ticket) };
  }

  /** For the edge to pass on. */
  async manifest({ sessionId, isReload }: Params<'http.manifest'>): Promise<string> {
    const viewer = this.#bySession.get(sessionId);
    if (viewer?.params.protocol !== 'dash') throw new Refusal('not-found', 'This playback has ended. Start it again.');
    return closingIfHopeless(viewer, () => awaitManifest(viewer.use() as SegmentService, () => true, isReload));
  }

  /** Throws a `Refusal` unless the ticket is good for this request. */
  holderOf({ request }: Exchange, { ticket, folder }: Target): HttpViewer {
    const viewer = this.#byTicket.get(ticket);
    if (!viewer)
      throw new Refusal(
        'unauthorized',
        "The ticket in the URL has expired, or is not this relay's. Start again from the edge's URL.",
      );
    const { protocol, grant, isBound } = viewer.params;
    if (folder !== protocol && folder !== SEGMENTS_FOLDER) throw noSuchFile();
    const peer = readAddress(request.socket.remoteAddress ?? '') ?? '';
    if (isBound && clientBehind(peer, request) !== grant?.address)
      throw new Refusal(
        'forbidden',
        "This playback began at another address. Start again from the edge's URL.",
        'address-denied',
      );
    viewer.remoteAddress = hostAndPort(peer, request.socket.remotePort ?? 0);
    return viewer;
  }

  async serve(viewer: HttpViewer, exchange: Exchange, target: Target): Promise<void> {
    const isEntry = target.file === ENTRY_FILES[viewer.params.protocol] && target.folder !== SEGMENTS_FOLDER;
    if (exchange.method !== 'DELETE') {
      const serve = (): Promise<void> => viewer.serve(exchange, target);
      return isEntry ? closingIfHopeless(viewer, serve, exchange) : serve();
    }
    if (!isEntry) throw noSuchFile();
    viewer.seat?.close({ code: 'deleted', detail: 'The client ended the session.' });
    exchange.sendNothing();
  }

  /** For when its sessions have ended. */
  close(): void {
    clearInterval(this.#timer);
    for (const viewer of this.#byTicket.values()) viewer.silence();
  }

  #tick(): void {
    for (const [ticket, viewer] of this.#byTicket) {
      viewer.tick();
      const { silencedAtMs } = viewer;
      const isCrowded = this.#byTicket.size - this.#bySession.size > EPITAPHS.most;
      if (silencedAtMs !== undefined && (isCrowded || nowMs() - silencedAtMs > EPITAPHS.keptMs))
        this.#byTicket.delete(ticket);
    }
    if (this.#byTicket.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

/** Only a proxy beside the relay is believed. */
function clientBehind(peer: string, { headers }: Exchange['request']): string {
  return (isPublic(peer) ? undefined : readAddress(`${headers['x-forwarded-for']}`.split(',').at(-1) ?? '')) ?? peer;
}

/** The client is told the cause first, since ending the session would tell it only that. */
async function closingIfHopeless<T>(viewer: HttpViewer, work: () => Promise<T>, exchange?: Exchange): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Refusal && FATAL_CODES.includes(error.code)) {
      exchange?.refuse(error);
      viewer.seat?.close(endReasonOf(error));
    }
    throw error;
  }
}
