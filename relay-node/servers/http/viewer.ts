import { randomBytes } from 'node:crypto';
import type { Params } from '../../../shared/link.ts';
import type { EndReason, Reason } from '../../../shared/reasons.ts';
import { Refusal } from '../../../shared/refusal.ts';
import type { SessionStatistics } from '../../../shared/reports.ts';
import { nowMs } from '../../net/clock.ts';
import { Allowance } from '../../protocols/allowance.ts';
import type { Admitted, Connection } from '../connection.ts';
import type { Exchange } from './exchange.ts';
import type { Target } from './urls.ts';

/** Of one ticket. A player has a few requests at once for each rendition that it plays. */
export const MAX_REQUESTS = { atOnce: 48, perSecond: 200 } as const;
/** A viewer that has had no request under way for this long has gone. */
export const IDLE_MS = 30_000;

/** What a viewer is given by one protocol. It is made at the viewer's first request. */
export interface Service {
  /** Throws a `Refusal` for no. */
  serve(exchange: Exchange, target: Target): void | Promise<void>;
  /** The session has ended. Returns for how long it still has something to say. */
  end(reason: EndReason): number;
  close(): void;
}

/** The holder of one ticket, over any number of connections. Once its session has ended, it remembers why. */
export class HttpViewer<Own extends Service = Service> implements Connection {
  readonly ticket = randomBytes(16).toString('base64url');
  readonly params: Params<'http.play'>;
  remoteAddress: string | null = null;
  heardAtMs = nowMs();
  seat: Admitted | undefined;
  readonly #begin: (viewer: HttpViewer, seat: Admitted) => Own;
  readonly #exchanges = new Set<Exchange>();
  readonly #allowance = new Allowance({ count: MAX_REQUESTS.perSecond });
  readonly #traffic = { packetsSent: 0, bytesSent: 0 };
  #service: Own | undefined;
  #ending: { reason: EndReason; servesUntilMs: number } | undefined;

  constructor(params: Params<'http.play'>, begin: (viewer: HttpViewer, seat: Admitted) => Own) {
    this.params = params;
    this.#begin = begin;
  }

  /** When it stopped serving, if it has. */
  get silencedAtMs(): number | undefined {
    return this.#ending && !this.#service ? this.#ending.servesUntilMs : undefined;
  }

  /** Counts as a sign of life. Throws a `Refusal` if the session has ended, or the stream cannot be given. */
  use(): Own {
    if (this.#ending && !this.#service) throw refusalFor(this.#ending.reason.code);
    if (!this.seat) throw new Refusal('internal', 'The viewer has no session.');
    this.heardAtMs = nowMs();
    this.#service ??= this.#begin(this, this.seat);
    return this.#service;
  }

  async serve(exchange: Exchange, target: Target): Promise<void> {
    const service = this.use();
    if (this.#exchanges.size >= MAX_REQUESTS.atOnce || !this.#allowance.take(nowMs())) {
      const limit = `${MAX_REQUESTS.atOnce} requests at once, and ${MAX_REQUESTS.perSecond} a second`;
      throw new Refusal('too-many', `A ticket is for one player, which may make ${limit}.`);
    }
    this.#exchanges.add(exchange);
    this.#traffic.packetsSent++;
    exchange.onSent = (bytes) => {
      this.#traffic.bytesSent += bytes;
      this.heardAtMs = nowMs();
    };
    exchange.whenOver(() => this.#exchanges.delete(exchange));
    await service.serve(exchange, target);
  }

  /** A reply counts as a packet. */
  statistics(): Partial<SessionStatistics> {
    return this.#traffic;
  }

  /** To be called every second or so. */
  tick(): void {
    if (this.#ending) {
      if (nowMs() >= this.#ending.servesUntilMs) this.silence();
    } else if (this.#service && this.#exchanges.size === 0 && nowMs() - this.heardAtMs > IDLE_MS) {
      this.seat?.close({ code: 'peer-closed', detail: `It asked for nothing for ${IDLE_MS / 1000} s.` });
    }
  }

  close(reason: EndReason): void {
    if (this.#ending) return;
    const lingerMs = this.#service?.end(reason) ?? 0;
    this.#ending = { reason, servesUntilMs: nowMs() + lingerMs };
    if (lingerMs === 0) this.silence();
  }

  /** For one whose session has ended. What it is being sent is cut off. */
  silence(): void {
    if (!this.#ending || !this.#service) return;
    for (const exchange of this.#exchanges) exchange.refuse(refusalFor(this.#ending.reason.code));
    this.#service.close();
    this.#service = undefined;
  }
}

/** It leaves out the reason's detail, which is the operator's, and may name what the viewer is not meant to know. */
export function refusalFor(code: Reason): Refusal {
  return new Refusal('forbidden', `This playback has ended (${code}). Start again from the edge's URL.`, code);
}
