import { DurableObject } from 'cloudflare:workers';
import type { Params, Result } from '../../shared/link.ts';
import { nameTaken, type Outcome, Refusal, settle, unwrap } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';
import { askRelay, fleetOf } from './relays.ts';

/** A relay that has lost its link may still carry the publisher, so it keeps the name for this long. */
const LOST_RELAY_GRACE_MS = 10_000;
/** Publishers that wait for their turn at one name. Later ones are told that it is taken. */
const MAX_CONTENDERS = 64;
/** A contender whose turn comes later than this has given up. */
const MAX_WAIT_MS = 5_000;
/** How often a claim is checked, so that a stream which has ended leaves nothing stored. */
const SWEEP_INTERVAL_MS = 10 * 60 * 1000;

/** Which relay has the right to the name. Whether it still has a publisher, only that relay knows. */
interface Claim {
  readonly path: string;
  readonly relayId: string;
}

/** One stream's name: it lets one publisher in, and tells viewers where to go. */
export class StreamObject extends DurableObject<Env> {
  #lastTurn: Promise<unknown> = Promise.resolve();
  #contenders = 0;

  locate(): string | null {
    return this.#claim()?.relayId ?? null;
  }

  publish(params: Params<'webrtc.publish'>): Promise<Outcome<Result<'webrtc.publish'> & { relayId: string }>> {
    const { path } = params;
    const arrivedAtMs = Date.now();
    return settle(() => {
      if (this.#contenders >= MAX_CONTENDERS) throw nameTaken(path);
      return this.#inTurn(async () => {
        if (Date.now() - arrivedAtMs > MAX_WAIT_MS)
          throw new Refusal('relay-unreachable', 'The relay is slow. Try again.');
        const relayId = (await this.#contest()) ?? unwrap<string>(await fleetOf(this.env).place());
        // Stored first: if this object dies while the relay answers, the next publisher still asks the right relay.
        await this.#store({ path, relayId });
        return { ...(await askRelay(this.env, relayId, 'webrtc.publish', params)), relayId };
      });
    });
  }

  /** A relay that has just linked has a publisher of this name. Returns false if a newer one elsewhere has it. */
  adopt(path: string, relayId: string): Promise<boolean> {
    return this.#inTurn(async () => {
      const holder = this.locate();
      if (holder === relayId) return true;
      const found = holder ? await settle(() => askRelay(this.env, holder, 'stream.get', { path })) : undefined;
      if (found?.ok && found.value.stream) return false;
      await this.#store({ path, relayId });
      return true;
    });
  }

  override alarm(): Promise<void> {
    return this.#inTurn(async () => {
      const claim = this.#claim();
      if (claim && (await this.#mayBeInUse(claim))) await this.#store(claim);
      else await this.ctx.storage.deleteAll();
    });
  }

  /** A relay without a link reports its streams when it is back, but one that is merely slow never does. */
  async #mayBeInUse({ path, relayId }: Claim): Promise<boolean> {
    if (await this.#isLost(relayId)) return false;
    const found = await settle(() => askRelay(this.env, relayId, 'stream.get', { path }));
    return !found.ok || found.value.stream !== null || found.value.viewers > 0;
  }

  async #isLost(relayId: string): Promise<boolean> {
    return ((await this.env.RELAYS.getByName(relayId).unlinkedForMs()) ?? 0) > LOST_RELAY_GRACE_MS;
  }

  /** Throws if the name is held. Otherwise returns the relay where viewers are waiting for it, if there is one. */
  async #contest(): Promise<string | undefined> {
    const claim = this.#claim();
    if (!claim) return undefined;
    const { path, relayId } = claim;
    if (await this.#isLost(relayId)) return undefined;
    const { publishing, viewers } = await askRelay(this.env, relayId, 'stream.contest', { path });
    if (publishing) throw nameTaken(path);
    return viewers > 0 ? relayId : undefined;
  }

  /** Any await on another object lets other requests in, so changes to the claim queue up here. */
  async #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.#lastTurn.then(work);
    this.#lastTurn = turn.catch(() => {});
    this.#contenders++;
    try {
      return await turn;
    } finally {
      this.#contenders--;
    }
  }

  #claim(): Claim | undefined {
    return this.ctx.storage.kv.get<Claim>('claim');
  }

  async #store(claim: Claim): Promise<void> {
    this.ctx.storage.kv.put('claim', claim);
    await this.ctx.storage.setAlarm(Date.now() + SWEEP_INTERVAL_MS);
  }
}
