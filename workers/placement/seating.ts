import type { Position } from '../../shared/fleet.ts';
import type { Env } from '../env.ts';
import { fleetOf } from '../objects/relays.ts';
import { type Gauges, JOINS_PER_SECOND } from './gauges.ts';
import { InFlight } from './in-flight.ts';
import { distance, keyOfSite } from './place.ts';
import { compareRanks, lowest, type Rank } from './ranking.ts';
import type { Choice } from './roster.ts';
import { fitness, IDEAL, isFull, rankOf, shareUsed } from './standing.ts';
import type { Tree } from './tree.ts';

/** Of looking at a relay's figures or asking the fleet, before the best that is known will do. */
const MAX_ROUNDS = 8;
/** Of looking at carriers that it knows nothing of. Among many, the fleet finds one with room sooner. */
const GUESSING_ROUNDS = 2;
/** How long the fleet's choice stands for the best that there is. That every near relay is crowded changes slowly. */
const CHOICE_MS = { usual: 2_000, crowded: 20_000 } as const;
const MERELY_CROWDED = rankOf({ isCrowded: true });
const MAX_CHOSEN = 8;

export interface SeatRequest {
  readonly site?: Position;
  readonly seats: number;
  readonly except: readonly string[];
}

export interface Seats {
  /** It may not carry the stream yet. */
  readonly relayId: string;
  readonly seats: number;
}

/** Picks the relay for one stream's viewers: one that carries it if that is as good as any, and else the fleet's choice. */
export class Seating {
  readonly #env: Env;
  readonly #tree: Tree;
  readonly #gauges: Gauges;
  /** These three are by site. */
  readonly #choices = new Map<string, Choice & { untilMs: number }>();
  readonly #questions = new InFlight<boolean>();
  /** Seats that wait for the fleet's choice. */
  readonly #waiting = new Map<string, number>();

  constructor(env: Env, tree: Tree, gauges: Gauges) {
    this.#env = env;
    this.#tree = tree;
    this.#gauges = gauges;
  }

  /** Nothing if no relay is left to try. */
  async book(request: SeatRequest): Promise<Seats | undefined> {
    const { root } = this.#tree;
    const seatsAt = (relayId: string): Seats => ({ relayId, seats: this.#gauges.book(relayId, request.seats) });
    const isRootTooOld = (): boolean => this.#gauges.last(root)?.cascades === false;
    for (let round = 1; !isRootTooOld(); round++) {
      const best = this.#bestKnown(request, round <= GUESSING_ROUNDS);
      const bar = this.#choiceFor(request.site)?.fitness ?? IDEAL;
      const suits = best && compareRanks(best.fitness, bar) <= 0;
      if (best && (round > MAX_ROUNDS || (suits && this.#gauges.isFresh(best.relayId)))) return seatsAt(best.relayId);
      if (suits) await this.#gauges.read(best.relayId);
      else if (round > MAX_ROUNDS || !(await this.#askFleet(request))) break;
    }
    return request.except.includes(root) ? undefined : seatsAt(root);
  }

  /** By the fleet's last word. */
  isFull(site: Position | undefined): boolean {
    return isFull(this.#choiceFor(site)?.fitness ?? IDEAL);
  }

  #choiceFor(site: Position | undefined): Choice | undefined {
    const choice = this.#choices.get(keyOfSite(site));
    return choice && choice.untilMs > Date.now() ? choice : undefined;
  }

  #bestKnown({ site, except }: SeatRequest, mayGuess: boolean): { relayId: string; fitness: Rank } | undefined {
    const { depths } = this.#tree;
    const candidates = [...depths.keys(), ...(this.#choiceFor(site)?.relayIds ?? [])].flatMap((relayId) => {
      const isEligible = !except.includes(relayId) && (mayGuess || this.#gauges.last(relayId) !== null);
      const fitness = isEligible && this.#fitnessOf(relayId, site);
      return fitness ? { relayId, fitness } : [];
    });
    return lowest(candidates, ({ relayId, fitness }) => {
      const standing = this.#gauges.last(relayId);
      return [...fitness, !depths.has(relayId), standing ? shareUsed(standing, this.#gauges.booked(relayId)) : 0];
    });
  }

  /** Nothing for one that takes no sessions. One whose figures were never read counts as empty, until they are. */
  #fitnessOf(relayId: string, position: Position | undefined): Rank | undefined {
    const gauges = this.#gauges;
    const standing = gauges.last(relayId);
    if (standing === null) {
      const place = this.#tree.copies.get(relayId)?.place;
      return rankOf({ isBusy: gauges.isBusy(relayId), steps: place && distance({ position }, place) });
    }
    if (!standing || standing.draining) return undefined;
    return fitness({ ...standing, streams: 0 }, gauges.booked(relayId), gauges.isBusy(relayId), { position });
  }

  /** One question at a time for each site. Returns false if it has no relay to give. */
  #askFleet(request: SeatRequest): Promise<boolean> {
    const key = keyOfSite(request.site);
    this.#waiting.set(key, (this.#waiting.get(key) ?? 0) + request.seats);
    return this.#questions.share(key, () => this.#ask(request));
  }

  async #ask({ site, except: refusers }: SeatRequest): Promise<boolean> {
    const [fitnesses, except] = [new Map<string, Rank>(), [...refusers]];
    for (const relayId of this.#gauges.current()) {
      const fitness = this.#fitnessOf(relayId, site);
      if (fitness) fitnesses.set(relayId, fitness);
      else except.push(relayId);
    }
    const carriers = [...this.#tree.depths.keys()];
    const key = keyOfSite(site);
    // Those that waited for the last choice are the measure of how many will come for this one.
    const isPressed = this.#choiceFor(site) !== undefined;
    const count = isPressed ? Math.min(MAX_CHOSEN, Math.ceil((this.#waiting.get(key) ?? 1) / JOINS_PER_SECOND)) : 1;
    this.#waiting.delete(key);
    const choice = await fleetOf(this.#env).choose({ site, needs: 'cascades', carriers, fitnesses, except, count });
    if (!choice) return false;
    await Promise.all(choice.relayIds.map((relayId) => this.#gauges.read(relayId)));
    const forMs = CHOICE_MS[compareRanks(choice.fitness, MERELY_CROWDED) === 0 ? 'crowded' : 'usual'];
    this.#choices.set(key, { ...choice, untilMs: Date.now() + forMs });
    return true;
  }
}
