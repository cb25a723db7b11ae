import { DurableObject } from 'cloudflare:workers';
import type { CopyNotice } from '../../shared/cascade.ts';
import type { Params, Result } from '../../shared/link.ts';
import {
  asFailure,
  nameTaken,
  noRelay,
  notPublishing,
  type Outcome,
  otherRelay,
  Refusal,
  settle,
  viewerLimit,
} from '../../shared/refusal.ts';
import type { Destination, StreamSettings } from '../../shared/stream-settings.ts';
import type { Env } from '../env.ts';
import { onSomeRelay } from '../placement/attempts.ts';
import type { ViewerRequest } from '../placement/audience.ts';
import { Heat } from '../placement/heat.ts';
import { type Lease, refusalLease } from '../placement/leases.ts';
import { Album, type Snapshot } from '../snapshots/album.ts';
import { Allowance } from './allowance.ts';
import { Claim } from './claim.ts';
import { dispatcher } from './dispatch.ts';
import { holdAt } from './holding.ts';
import {
  askRelay,
  askRelays,
  fleetOf,
  type Opened,
  type Opening,
  openOnRelay,
  settingsIn,
  sumOfCounts,
} from './relays.ts';
import { Turns } from './turns.ts';

/** Publishers that wait for their turn at one name. Later ones are told that it is taken. */
const MAX_CONTENDERS = 64;
/** Fewer, so that a crowd which arrives early cannot keep the publisher out. */
const MAX_EARLY_VIEWERS = 48;
/** The count of a stream's viewers is trusted this long, since its limit may change. */
const VIEWER_COUNT_MS = 2_000;

/** One stream's name: which relay its publisher is on, which others have copies, and where its viewers go. */
export class StreamObject extends DurableObject<Env> {
  readonly #turns = new Turns();
  readonly #claim = new Claim(this.env, this.ctx.storage);
  readonly #heat = new Heat();
  readonly #album = new Album(this.env);
  readonly #viewers = new Allowance();
  /** The one that the viewers were last counted against. */
  #viewerLimit: number | undefined;

  locate(): string | null {
    return this.#claim.relayId ?? null;
  }

  copies(): { relay: string; from: string | null }[] {
    return Array.from(this.#claim.audience?.tree.copies ?? [], ([relay, { parent }]) => ({ relay, from: parent }));
  }

  snapshot(params: Params<'stream.snapshot'>): Promise<Outcome<Snapshot>> {
    return this.#album.take(this.#claim.relayId, params);
  }

  publish(opening: Opening): Promise<Outcome<Opened>> {
    const { heldBy, params } = opening;
    const { path, policy } = params;
    return settle(() => {
      if (this.#turns.waiting >= MAX_CONTENDERS) throw nameTaken(path);
      return this.#turns.takeForClient(async () => {
        const holder = await this.#claim.contest();
        // An origin is only for want of a publisher, so it neither takes over nor stands by.
        const mayBeSecond = policy.secondPublisher !== 'refuse' && !('origin' in params);
        if (holder?.publishing && !mayBeSecond) throw nameTaken(path);
        if (holder?.publishing && heldBy && heldBy !== holder.relayId) throw otherRelay(path, holder.relayId);
        const only = heldBy ?? (holder?.publishing ? holder.relayId : undefined);
        const opened = await this.#openAtRoot(opening, only, holder?.relayId);
        await this.#claim.gatherFrom(holder?.relayId, path);
        return opened;
      });
    });
  }

  /** Seats for viewers that may go to any relay. */
  async lease(request: ViewerRequest): Promise<Lease> {
    const rate = this.#heat.add();
    const { audience } = this.#claim;
    if (audience) return audience.lease(request, rate);
    return refusalLease(asFailure(notPublishing(request.settings.path)), rate);
  }

  /** For a viewer that has connected to a relay which lacks the stream. */
  bringTo(relayId: string, settings: Destination): Promise<Outcome<void>> {
    return settle(async () => {
      const { audience } = this.#claim;
      if (!audience || !(await this.#claim.holder())) throw notPublishing(settings.path);
      await audience.bringTo(relayId, settings);
    });
  }

  playWithinLimit(opening: Opening): Promise<Outcome<Opened>> {
    const { path, policy } = opening.params;
    const limit = policy.maxViewers ?? Number.POSITIVE_INFINITY;
    if (this.#viewerLimit !== limit) this.#viewers.forget();
    const countFree = async (): Promise<number> => {
      this.#viewerLimit = limit;
      const { root = [], copies } = this.#claim.audience?.tree ?? {};
      const carriers = [root, ...(copies?.keys() ?? [])].flat();
      return limit - sumOfCounts(await askRelays(this.env, carriers, 'session.count', { path, action: 'play' }));
    };
    const refusal = (): Refusal => viewerLimit(path, limit);
    const allowed = { countFree, refusal, trustedForMs: VIEWER_COUNT_MS };
    return settle(() => this.#viewers.spend(allowed, () => dispatcher.play(this.env, opening)));
  }

  /** For a viewer that may be the first to wait for a publisher, who is then sent to the same relay if it can be. */
  awaitPublisher(given: Opening): Promise<Outcome<Opened>> {
    const opening = { ...given, params: { ...given.params, claimed: true } };
    const { heldBy, params } = opening;
    const { path } = params;
    return settle(() => {
      if (this.#turns.waiting >= MAX_EARLY_VIEWERS) throw notPublishing(path);
      return this.#turns.takeForClient(async () => {
        const home = (await this.#claim.holder())?.relayId ?? (await fleetOf(this.env).homeOf(path));
        if (!home || !heldBy || home === heldBy) return this.#openAtRoot(opening, home ?? heldBy);
        await this.#claim.giveTo(home, path);
        await this.#claim.audience?.bringTo(heldBy, settingsIn(params));
        return openOnRelay(this.env, heldBy, opening);
      });
    });
  }

  /** For a relay whose channel reads the stream. */
  holdAt(relayId: string, settings: StreamSettings): Promise<Outcome<void>> {
    return settle(() => this.#turns.takeForClient(() => holdAt(this.env, this.#claim, relayId, settings)));
  }

  /** Moves sessions of this relay to this name. A session cannot leave its relay, so the stream must come there. */
  receive(
    relayId: string,
    params: Omit<Params<'session.redirect'>, 'claimed'>,
  ): Promise<Outcome<Result<'session.redirect'>>> {
    const { path } = params;
    return settle(() =>
      this.#turns.takeForClient(async () => {
        const holder = (await this.#claim.holder())?.relayId ?? relayId;
        // A relay that has a copy refuses to move a publisher into it.
        if (holder === relayId) await this.#claim.giveTo(relayId, path);
        else await this.#claim.audience?.bringTo(relayId, settingsIn({ ...params, claimed: false }));
        return askRelay(this.env, relayId, 'session.redirect', { ...params, claimed: true });
      }),
    );
  }

  /**
   * A relay that has linked takes the name to be its own. Returns false if that cannot be decided yet, because it or the
   * holder does not answer.
   */
  async adopt(path: string, relayId: string): Promise<boolean> {
    return (await this.#turns.take(() => settle(() => this.#claim.decide(relayId, path)))).ok;
  }

  /** An orphan gets a new parent, or else the name. */
  async noteCopy(relayId: string, notice: CopyNotice): Promise<void> {
    const { audience } = this.#claim;
    const isOrphan = audience ? await audience.note(relayId, notice) : notice.state === 'orphaned';
    if (!isOrphan) return;
    const mayAttach = audience && relayId !== audience.tree.root;
    if (mayAttach && (await settle(() => audience.attacher.attach(relayId))).ok) return;
    // It will say so again, and whoever has the turn may bring a root.
    if (this.#turns.waiting === 0)
      await this.#turns.take(() => settle(() => this.#claim.promote(relayId, notice.path)));
  }

  override alarm(): Promise<void> {
    return this.#turns.take(() => this.#claim.sweep());
  }

  /** At the `only` relay if there is one. Otherwise at the `preferred`, or where the fleet says, until one has room. */
  #openAtRoot(opening: Opening, only: string | undefined, preferred = only): Promise<Opened> {
    const { action, position: site, params } = opening;
    const needs = action === 'play' && params.hasOrigin ? 'pulls' : undefined;
    return onSomeRelay(
      async (refused) => {
        if (refused.length === 0 && (only ?? preferred)) return only ?? preferred;
        const except = refused.map(({ relayId }) => relayId);
        return only ? null : (await fleetOf(this.env).choose({ site, needs, except }))?.relayIds[0];
      },
      (relayId) => this.#claim.tryAt(relayId, params.path, () => openOnRelay(this.env, relayId, opening)),
      () => (needs ? new Refusal('no-capacity', 'No relay that can pull an origin is connected.') : noRelay()),
    );
  }
}
