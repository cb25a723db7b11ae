import { X509Certificate } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import type { Logger } from 'pino';
import { readAddress } from '../../../shared/addresses.ts';
import type { Params, Result } from '../../../shared/link.ts';
import { METRICS_MEDIA_TYPE } from '../../../shared/metrics.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { RelayReport } from '../../../shared/reports.ts';
import { isEveryAddress } from '../../net/addresses.ts';
import type { DropCounter } from '../../net/drop-counter.ts';
import type { TlsIdentity } from '../../net/tcp-port.ts';
import { HttpAudience, type HttpAudienceOptions } from './audience.ts';
import { baseUrlFor } from './base-url.ts';
import { CACHING, type Exchange } from './exchange.ts';
import { HttpPort } from './ports.ts';
import { readTarget } from './urls.ts';

const METHODS = ['GET', 'HEAD', 'DELETE', 'OPTIONS'];
/** On average. A browser opens up to six. */
const CONNECTIONS_PER_SESSION = 8;

export interface HttpOptions {
  /** The address on which `/metrics` is served, and viewers too. */
  readonly host: string;
  /** 0 picks a free one, and so does one that is taken. */
  readonly port: number;
  /** Another address for viewers. "::" is every one. */
  readonly viewerHost?: string | undefined;
  /** For HTTPS, which needs `tls`. By default, none. */
  readonly securePort?: number | undefined;
  /** Where viewers are sent, if that is a proxy or a CDN. */
  readonly publicUrl?: string | undefined;
}

export interface HttpServerOptions extends HttpAudienceOptions {
  readonly tls: TlsIdentity | undefined;
  readonly isBesideEdge: boolean;
  readonly drops: DropCounter;
  advertised(): readonly string[];
  metrics(): string;
}

/** The relay's own HTTP: HLS, DASH and FLV for the holders of tickets, and its figures for whoever can reach their address. */
export class HttpServer {
  readonly audience: HttpAudience;
  readonly #options: HttpServerOptions;
  #certificate: X509Certificate | undefined;
  #open: { plain: HttpPort; secure?: HttpPort; bound: string[]; metricsAt: string; publicUrl?: string } | undefined;

  constructor(options: HttpServerOptions) {
    this.#options = options;
    this.audience = new HttpAudience(options);
  }

  /** Several relays may share a machine, and viewers are told the port, so it does not fail for one that is taken. */
  async listen({ host, port, viewerHost, securePort, publicUrl }: HttpOptions): Promise<void> {
    const { log, tls } = this.#options;
    try {
      const { address: metricsAt } = await lookup(host);
      const hosts = [...new Set([metricsAt, viewerHost ?? metricsAt])];
      const bound = hosts.some(isEveryAddress) ? [] : hosts;
      const open = (wanted: number, identity?: TlsIdentity): Promise<HttpPort> =>
        this.#openPort(bound, wanted, identity, log);
      this.#open = { plain: await open(port), bound, metricsAt, publicUrl };
      if (tls && securePort !== undefined) {
        this.#open.secure = await open(securePort, tls);
        this.#certificate = new X509Certificate(tls.certificate);
      }
      log.info(this.report(), 'the relay serves HLS, DASH, FLV and /metrics');
    } catch (error) {
      log.warn(
        { cause: (error as Error).message },
        'the relay serves no HLS, DASH, FLV or /metrics; check --host and --media-host',
      );
    }
  }

  /** May refuse. */
  play(params: Params<'http.play'>): Result<'http.play'> {
    if (!this.#open)
      throw new Refusal('no-capacity', 'The relay has no HTTP port for viewers. See its --http-port and --http-url.');
    const { plain, secure, bound, publicUrl } = this.#open;
    const { isBesideEdge, advertised } = this.#options;
    const baseUrl = baseUrlFor(params.edge, {
      ...{ publicUrl, bound, isBesideEdge, advertised: advertised(), port: plain.number },
      secure: secure && this.#certificate && { port: secure.number, certificate: this.#certificate },
    });
    return this.audience.open(params, baseUrl);
  }

  report(): RelayReport['http'] {
    return (
      this.#open && { port: this.#open.plain.number, securePort: this.#open.secure?.number, url: this.#open.publicUrl }
    );
  }

  renewTls(tls: TlsIdentity): void {
    if (!this.#open?.secure) return;
    this.#open.secure.renewTls(tls);
    this.#certificate = new X509Certificate(tls.certificate);
  }

  /** For when its sessions have ended. */
  close(): void {
    this.audience.close();
    for (const port of [this.#open?.plain, this.#open?.secure]) port?.close();
  }

  async #openPort(
    bound: readonly string[],
    port: number,
    tls: TlsIdentity | undefined,
    log: Logger,
  ): Promise<HttpPort> {
    const { drops, sessions } = this.#options;
    const maxKept = CONNECTIONS_PER_SESSION * sessions.maxSessions;
    const options = { hosts: bound.length > 0 ? bound : [undefined], tls, maxKept, drops };
    const onExchange = (exchange: Exchange, keepFor: (viewer: object) => void): void =>
      void this.#route(exchange, keepFor).catch((error: unknown) => this.#fail(exchange, error));
    return HttpPort.open({ ...options, port, onExchange }).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EADDRINUSE' && error.code !== 'EACCES') throw error;
      log.warn(
        { cause: error.message },
        `the relay takes a free port instead; choose another --${tls ? 'https' : 'http'}-port`,
      );
      return HttpPort.open({ ...options, port: 0, onExchange });
    });
  }

  async #route(exchange: Exchange, keepFor: (viewer: object) => void): Promise<void> {
    const { method, path, query, request } = exchange;
    if (!METHODS.includes(method)) throw new Refusal('method-not-allowed', `A relay takes ${METHODS.join(', ')}.`);
    if (method === 'OPTIONS') return exchange.sendNothing(PREFLIGHT);
    if (path === '/metrics' && this.#mayReadMetrics(request.socket.localAddress))
      return exchange.send(METRICS_MEDIA_TYPE, CACHING.never, this.#options.metrics());
    const target = readTarget(path, query);
    if (!target) throw new Refusal('not-found', "This is a relay. Start from the edge's /hls/APP/STREAM/index.m3u8.");
    const viewer = this.audience.holderOf(exchange, target);
    keepFor(viewer);
    return this.audience.serve(viewer, exchange, target);
  }

  /** They name no stream and no client, so they need no key. */
  #mayReadMetrics(localAddress = ''): boolean {
    const { metricsAt = '' } = this.#open ?? {};
    return isEveryAddress(metricsAt) || readAddress(localAddress) === readAddress(metricsAt);
  }

  #fail(exchange: Exchange, error: unknown): void {
    if (!(error instanceof Refusal)) this.#options.log.error({ err: error }, 'a request to the relay failed');
    exchange.refuse(
      error instanceof Refusal ? error : new Refusal('internal', "The relay failed. The cause is in the relay's log."),
    );
  }
}

const PREFLIGHT = {
  'Access-Control-Allow-Methods': METHODS.join(', '),
  'Access-Control-Allow-Headers': 'Authorization, *',
  'Access-Control-Max-Age': '7200',
};
