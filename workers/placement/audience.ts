import { COPY_LINGER_MS, type CopyNotice } from '../../shared/cascade.ts';
import type { Position } from '../../shared/fleet.ts';
import type { Result } from '../../shared/link.ts';
import { type Failed, noRoom, notPublishing, type Outcome, settle, unwrap } from '../../shared/refusal.ts';
import type { Destination } from '../../shared/stream-settings.ts';
import type { Env } from '../env.ts';
import { ExpiringMap } from '../expiring-map.ts';
import { askRelay, isLost, SURVEY_TIMEOUT_MS } from '../objects/relays.ts';
import { Attacher } from './attacher.ts';
import { Gauges } from './gauges.ts';
import { InFlight } from './in-flight.ts';
import { isHot, LEASE_MS, type Lease, type LeaseRequest, REFUSAL_MS, refusalLease, seatsFor } from './leases.ts';
import { keyOfSite } from './place.ts';
import { Seating, type Seats } from './seating.ts';
import type { Tree } from './tree.ts';

/** After so many relays have failed to get a copy, a viewer is sent to the root. */
const MAX_FAILED_COPIES = 2;
const OVERTAKEN_MS = 5_000;
/** Of those for which a refusal stands at one time. */
const MAX_SITES = 1_000;

export interface ViewerRequest extends LeaseRequest {
  readonly settings: Destination;
  readonly site?: Position;
  /** The relays that have turned this viewer away. */
  readonly except: readonly string[];
  /** The last that was tried, if it did not have the stream. */
  readonly lacking?: string;
}

/** All that concerns getting one stream from its root to its viewers. */
export class Audience {
  readonly tree: Tree;
  readonly attacher: Attacher;
  readonly #env: Env;
  readonly #path: string;
  readonly #gauges: Gauges;
  readonly #seating: Seating;
  readonly #looks = new InFlight<Outcome<Result<'stream.get'>>>();
  /** By site. */
  readonly #refusals = new ExpiringMap<Outcome<never>>(MAX_SITES);

  constructor(env: Env, path: string, tree: Tree) {
    this.#env = env;
    this.#path = path;
    this.tree = tree;
    this.#gauges = new Gauges(env);
    this.attacher = new Attacher(env, path, tree, this.#gauges);
    this.#seating = new Seating(env, tree, this.#gauges);
  }

  /** `rate` is how many ask in a second. */
  async lease(request: ViewerRequest, rate: number): Promise<Lease> {
    const key = keyOfSite(request.site);
    const standing = this.#refusals.get(key);
    if (standing) return refusalLease(standing, rate);
    const seated = await settle(() => this.#seat(request, rate));
    if (seated.ok) {
      const { relayId = null, seats = 1 } = seated.value ?? {};
      return { outcome: { ok: true, value: relayId }, seats, forMs: LEASE_MS };
    }
    if (isHot(rate)) this.#refusals.set(key, seated, Date.now() + REFUSAL_MS / 2);
    return refusalLease(seated, rate);
  }

  /** For a relay that may lack the stream, whatever the tree says. */
  async bringTo(relayId: string, settings: Destination): Promise<void> {
    await this.#verify(relayId);
    await this.attacher.carry(relayId, settings);
  }

  /** The name has gone to this relay, or has a new publisher there. */
  reroot(relayId: string): void {
    this.#refusals.clear();
    this.#gauges.doubt(relayId);
    this.tree.reroot(relayId);
  }

  /** Returns whether the copy needs a parent. */
  async note(relayId: string, { hop, state, parent }: CopyNotice): Promise<boolean> {
    const known = this.tree.copies.get(relayId);
    if (this.attacher.isAttaching(relayId)) return false;
    if (state === 'ended') {
      if (known?.hop === hop || !known?.parent) this.tree.remove(relayId);
      return false;
    }
    // Overtaken by the hop that it was given since. It will say so again if it is an orphan still.
    if (known?.parent && known.hop !== hop && Date.now() - known.sinceMs < OVERTAKEN_MS) return false;
    this.tree.cutOff(relayId);
    await this.attacher.suspect(parent);
    return true;
  }

  /** Brings under the root the copies that hang from a relay which has left the tree. It may still be feeding them. */
  async regather(): Promise<void> {
    const { copies, root } = this.tree;
    const strays = [...copies].filter(([, { parent }]) => parent && parent !== root && !copies.has(parent));
    await Promise.all(strays.map(([relayId]) => settle(() => this.attacher.attach(relayId))));
  }

  /** Forgets the copies whose end it was not told of. */
  async sweep(): Promise<void> {
    await Promise.all([...this.tree.copies.keys()].map((relayId) => this.#verify(relayId)));
  }

  async #seat(request: ViewerRequest, rate: number): Promise<Seats | undefined> {
    const { settings, site, lacking, except: refusers } = request;
    const seats = seatsFor(request, rate);
    const except = [...refusers];
    for (const relayId of except.slice(-1)) this.#gauges.doubt(relayId);
    if (lacking) await Promise.all([this.#requirePublisher(), this.#verify(lacking)]);
    const failures: Failed[] = [];
    while (failures.length < MAX_FAILED_COPIES) {
      const booked = await this.#seating.book({ site, seats, except });
      if (!booked) break;
      // Otherwise the relay is asked, whose word is surer than any figures.
      if (isHot(rate) && this.#seating.isFull(site)) throw noRoom();
      const carried = await settle(() => this.attacher.carry(booked.relayId, settings));
      if (carried.ok) return booked;
      if (carried.code === 'not-publishing') unwrap(carried);
      failures.push(carried);
      except.push(booked.relayId);
    }
    return failures.length > 0 ? this.#seatAtRoot(refusers, failures) : undefined;
  }

  /** For when no copy could be made. */
  async #seatAtRoot(refusers: readonly string[], failures: readonly Failed[]): Promise<Seats | undefined> {
    const { root } = this.tree;
    if (await isLost(this.#env, root)) throw notPublishing(this.#path);
    if (!refusers.includes(root)) return { relayId: root, seats: 1 };
    // A relay had room and could not get the stream, so "the root is full" would name the wrong cure.
    const unreached = failures.find(({ reason }) => reason === 'parent-unreachable');
    return unreached && unwrap<undefined>(unreached);
  }

  async #requirePublisher(): Promise<void> {
    const found = await this.#lookAt(this.tree.root);
    if (!found.ok || !found.value.stream) throw notPublishing(this.#path);
  }

  async #verify(relayId: string): Promise<void> {
    const before = this.tree.copies.get(relayId);
    if (!before || Date.now() - before.sinceMs < COPY_LINGER_MS) return;
    const found = await this.#lookAt(relayId);
    const isGone = found.ok ? found.value.viewers === 0 : await isLost(this.#env, relayId);
    if (isGone && before === this.tree.copies.get(relayId) && !this.attacher.isAttaching(relayId))
      this.tree.remove(relayId);
  }

  /** A crowd that has lost its stream asks all at once, and shares one question. */
  #lookAt(relayId: string): Promise<Outcome<Result<'stream.get'>>> {
    const ask = (): Promise<Result<'stream.get'>> =>
      askRelay(this.#env, relayId, 'stream.get', { path: this.#path }, SURVEY_TIMEOUT_MS);
    return this.#looks.share(relayId, () => settle(ask));
  }
}
