import { ATTACH_TIMEOUT_MS, HOP_ID_BYTES, HOP_KEY_BYTES, type Hop } from '../../shared/cascade.ts';
import { asFailure, type Failed, type Outcome, otherRelay, Refusal, settle, unwrap } from '../../shared/refusal.ts';
import type { Destination } from '../../shared/stream-settings.ts';
import { randomHex } from '../auth/secrets.ts';
import type { Env } from '../env.ts';
import { askRelay } from '../objects/relays.ts';
import type { Gauges } from './gauges.ts';
import { InFlight } from './in-flight.ts';
import type { Tree } from './tree.ts';

const MAX_PARENTS_TRIED = 3;
/** Short, since another parent may do. */
const OFFER_TIMEOUT_MS = 1_500;
/** Until a relay that has died in silence is known to have. */
const SUSPICION_MS = 10_000;

const NO_PARENT = new Refusal('no-capacity', 'No relay that has the stream can pass it on. Try again.');

interface Failure {
  readonly outcome: Failed;
  /** Another parent would not help. */
  readonly isFinal: boolean;
}

/** Makes the hops of one stream's tree. */
export class Attacher {
  readonly #env: Env;
  readonly #path: string;
  readonly #tree: Tree;
  readonly #gauges: Gauges;
  readonly #attaching = new InFlight<Outcome<void>>();
  /** With when each was last complained of. */
  readonly #suspects = new Map<string, number>();

  constructor(env: Env, path: string, tree: Tree, gauges: Gauges) {
    this.#env = env;
    this.#path = path;
    this.#tree = tree;
    this.#gauges = gauges;
  }

  isAttaching(relayId: string): boolean {
    return this.#attaching.get(relayId) !== undefined;
  }

  /** Resolves once the relay has the stream, as far as the tree knows. */
  async carry(relayId: string, settings: Destination): Promise<void> {
    if (relayId === this.#tree.root) return;
    if (this.isAttaching(relayId) || !this.#tree.depths.has(relayId)) await this.attach(relayId, settings);
  }

  /** Gives the relay a new parent. Without `settings`, only if it has the stream already. */
  async attach(relayId: string, settings?: Destination): Promise<void> {
    unwrap(await this.#attaching.share(relayId, () => settle(() => this.#attach(relayId, settings))));
  }

  /** A child could not reach it. If the edge cannot either, all that is below it is cut off. */
  async suspect(relayId: string): Promise<void> {
    this.#suspects.set(relayId, Date.now());
    this.#gauges.doubt(relayId);
    if (!(await this.#gauges.read(relayId)) && !this.isAttaching(relayId)) this.#tree.remove(relayId);
  }

  async #attach(relayId: string, settings: Destination | undefined): Promise<void> {
    const tree = this.#tree;
    const [child, root] = await Promise.all([this.#gauges.read(relayId), this.#gauges.read(tree.root)]);
    if (!child?.cascades || root?.cascades === false) throw otherRelay(this.#path, tree.root);
    const place = { machine: child.machine, region: child.region, position: child.position };
    const tried = new Set<string>();
    let last = asFailure(NO_PARENT);
    while (tried.size < MAX_PARENTS_TRIED) {
      if (relayId === tree.root) return;
      tree.cutOff(relayId);
      const parent = tree.chooseParent(place, root ?? {}, this.#currentSuspects(), tried);
      if (!parent) break;
      tried.add(parent);
      const hop = { id: randomHex(HOP_ID_BYTES), key: randomHex(HOP_KEY_BYTES) };
      tree.set(relayId, { parent, hop: hop.id, sinceMs: Date.now(), place });
      const failure = await this.#join(relayId, parent, hop, settings);
      if (!failure) return;
      last = failure.outcome;
      if (failure.isFinal) break;
    }
    if (settings || last.code === 'not-found') tree.remove(relayId);
    else tree.cutOff(relayId);
    unwrap(last);
  }

  async #join(
    relayId: string,
    parent: string,
    hop: Hop,
    settings: Destination | undefined,
  ): Promise<Failure | undefined> {
    const [env, path, tree] = [this.#env, this.#path, this.#tree];
    // One that is on its way to a new parent may still be below this relay. The root has no parent to wait for.
    const above = tree.lineage(parent).filter((id) => id !== relayId && id !== tree.root);
    await Promise.all(above.map((id) => this.#attaching.get(id)));
    if (relayId === tree.root) return undefined;
    if (!tree.depths.has(relayId)) return { outcome: asFailure(NO_PARENT), isFinal: false };

    const offer = { path, hop, to: relayId, settings: parent === tree.root ? settings : undefined };
    const offered = await settle(() => askRelay(env, parent, 'cascade.offer', offer, OFFER_TIMEOUT_MS));
    if (!offered.ok) return this.#blame(parent, offered);
    const pull = { path, settings, hop, from: { ...offered.value, relay: parent } };
    const pulled = await settle(() =>
      askRelay(env, relayId, 'cascade.pull', pull, ATTACH_TIMEOUT_MS + OFFER_TIMEOUT_MS),
    );
    return pulled.ok ? undefined : { outcome: pulled, isFinal: pulled.reason !== 'parent-unreachable' };
  }

  #blame(parent: string, outcome: Failed): Failure {
    const lacksIt = outcome.code === 'not-publishing';
    // Otherwise it is out of reach, is stopping, or has children that the tree has lost track of.
    if (!lacksIt) this.#suspects.set(parent, Date.now());
    else if (!this.isAttaching(parent)) this.#tree.remove(parent);
    return { outcome, isFinal: lacksIt && parent === this.#tree.root };
  }

  #currentSuspects(): Set<string> {
    for (const [id, atMs] of this.#suspects) if (Date.now() - atMs > SUSPICION_MS) this.#suspects.delete(id);
    return new Set(this.#suspects.keys());
  }
}
