import type { Env } from '../env.ts';
import { standingOf } from '../objects/relays.ts';
import { InFlight } from './in-flight.ts';
import type { Booked, Standing } from './standing.ts';

const FRESH_MS = 2_000;
/** Of one stream at one relay. Each is a request to its object, and a handshake. */
export const JOINS_PER_SECOND = 100;
const BURST_MS = 1_000;
/** A seat that has not been taken is less and less likely to be. */
const SEAT_FADE_MS = 5_000;

interface Gauge {
  /** Nothing if the relay has no link, and null until it is read. */
  standing: Standing | undefined | null;
  readAtMs: number;
  isDoubted: boolean;
  /** Given out, and not in those figures. */
  seats: number;
  /** When all those ever given would have been taken, at the proper rate. */
  busyUntilMs: number;
}

/** What one stream's object knows of its relays' loads. It asks their own objects, so that the fleet's is left alone. */
export class Gauges {
  readonly #env: Env;
  readonly #gauges = new Map<string, Gauge>();
  readonly #readings = new InFlight<Standing | undefined>();

  constructor(env: Env) {
    this.#env = env;
  }

  /** However old. Null if it was never read. */
  last(relayId: string): Standing | undefined | null {
    const gauge = this.#gauges.get(relayId);
    return gauge ? gauge.standing : null;
  }

  isFresh(relayId: string): boolean {
    const gauge = this.#gauges.get(relayId);
    return !!gauge && !gauge.isDoubted && Date.now() - gauge.readAtMs < FRESH_MS;
  }

  /** The relays of which it knows something that the fleet may not. */
  current(): string[] {
    return [...this.#gauges.keys()].filter((relayId) => this.isFresh(relayId) || this.isBusy(relayId));
  }

  async read(relayId: string): Promise<Standing | undefined> {
    const known = this.last(relayId);
    if (known && this.isFresh(relayId)) return known;
    return this.#readings.share(relayId, async () => this.#set(relayId, await standingOf(this.#env, relayId)));
  }

  /** Something has happened that its figures may not show. */
  doubt(relayId: string): void {
    const gauge = this.#gauges.get(relayId);
    if (gauge) gauge.isDoubted = true;
  }

  booked(relayId: string): Booked {
    return { sessions: this.#gauges.get(relayId)?.seats ?? 0, streams: 0 };
  }

  isBusy(relayId: string): boolean {
    return (this.#gauges.get(relayId)?.busyUntilMs ?? 0) - Date.now() >= BURST_MS;
  }

  /** Returns how many there is room for, and at least one. */
  book(relayId: string, wanted: number): number {
    const gauge = this.#gauges.get(relayId) ?? {
      standing: null,
      readAtMs: 0,
      isDoubted: true,
      seats: 0,
      busyUntilMs: 0,
    };
    this.#gauges.set(relayId, gauge);
    const room = gauge.standing ? gauge.standing.maxSessions - gauge.standing.sessions - gauge.seats : wanted;
    const seats = Math.max(1, Math.min(wanted, room));
    gauge.seats += seats;
    const fromMs = Math.min(Math.max(gauge.busyUntilMs, Date.now()), Date.now() + BURST_MS);
    gauge.busyUntilMs = fromMs + (1000 * seats) / JOINS_PER_SECOND;
    return seats;
  }

  #set(relayId: string, standing: Standing | undefined): Standing | undefined {
    const { standing: before, seats: booked = 0, busyUntilMs = 0, readAtMs = 0 } = this.#gauges.get(relayId) ?? {};
    const untaken = booked - Math.max(0, (standing?.sessions ?? 0) - (before?.sessions ?? 0));
    const seats = Math.floor(Math.max(0, untaken) * Math.exp((readAtMs - Date.now()) / SEAT_FADE_MS));
    this.#gauges.set(relayId, { standing, readAtMs: Date.now(), isDoubted: false, seats, busyUntilMs });
    return standing;
  }
}
