import { MAX_FAN_OUT } from '../../shared/cascade.ts';
import type { Params } from '../../shared/link.ts';
import { nameTaken, notPublishing, Refusal } from '../../shared/refusal.ts';
import type { RelayReport } from '../../shared/reports.ts';
import { Ticker } from '../interceptors/ticker.ts';
import type { Destination } from '../kernel/send-kernel.ts';
import { hopIdOf } from '../protocols/cascade/datagram.ts';
import type { Stream } from '../stream/stream.ts';
import { Copy } from './copy.ts';
import type { CascadeOptions, Environment } from './environment.ts';
import { OutgoingHop } from './outgoing-hop.ts';

/** Beyond this, the oldest are forgotten, and their children depend on the edge. */
const MAX_BROKEN_HOPS = 4_096;

/** A relay's part in the cascade: the copies that it keeps, and the hops that leave it. */
export class Cascade {
  readonly #environment: Environment;
  /** By id, oldest first. */
  readonly #hops = new Map<string, OutgoingHop>();

  constructor(options: CascadeOptions) {
    this.#environment = { ...options, ticker: new Ticker() };
  }

  /** The hops that leave this relay, those included that have only been offered. */
  get hopCount(): number {
    let count = 0;
    for (const hop of this.#hops.values()) if (!hop.isBroken) count++;
    return count;
  }

  totals(): NonNullable<RelayReport['cascade']> {
    return { copies: [...this.#environment.streams.values()].filter(({ copy }) => copy).length, hops: this.hopCount };
  }

  offer(params: Params<'cascade.offer'>): void {
    const { path, settings } = params;
    const { streams } = this.#environment;
    const stream = streams.find(path);
    if (settings) streams.enter('play', { ...settings, path }, (entered) => this.#offer(params, entered));
    else if (stream) this.#offer(params, stream);
    else throw notPublishing(path);
  }

  #offer(params: Params<'cascade.offer'>, stream: Stream): void {
    const { path, hop, to } = params;
    if (this.#hops.has(hop.id)) throw new Refusal('bad-request', 'That hop id is in use.');
    const hops = [...this.#hops.values()];
    const earlier = hops.find((other) => other.path === path && other.to === to);
    if (stream.fanOut - Number(earlier?.isBroken === false) >= MAX_FAN_OUT) {
      throw new Refusal('no-capacity', `This relay passes ${path} to its limit of ${MAX_FAN_OUT} others.`);
    }
    // The new one first, since the earlier may be all that keeps the stream.
    this.#hops.set(hop.id, new OutgoingHop(params, stream, this.#environment, () => this.#hops.delete(hop.id)));
    earlier?.close();
    for (const broken of hops.filter(({ isBroken }) => isBroken).slice(0, -MAX_BROKEN_HOPS)) broken.close();
  }

  pull({ path, settings, ...parent }: Params<'cascade.pull'>): Promise<void> {
    const { streams } = this.#environment;
    const existing = streams.find(path);
    if (existing?.publisher) throw nameTaken(path);
    const join = (stream: Stream): Promise<void> => {
      const copy = stream.copy instanceof Copy ? stream.copy : new Copy(stream, parent, this.#environment);
      stream.addCopy(copy);
      return copy.pull(parent);
    };
    if (settings) return streams.enter('publish', { ...settings, path, claimed: false }, join);
    if (!existing) throw new Refusal('not-found', `This relay does not carry ${path}.`);
    return join(existing);
  }

  cut(isRevoked: (relayId: string) => boolean): void {
    for (const hop of this.#hops.values()) if (isRevoked(hop.to)) hop.close();
    for (const { copy } of this.#environment.streams.values()) if (copy instanceof Copy) copy.cut(isRevoked);
  }

  /** For a datagram on the WebRTC port that has a hop's mark. Never throws. */
  receive(datagram: Buffer, from: Destination): void {
    const hop = this.#hops.get(hopIdOf(datagram));
    if (hop) hop.receive(datagram, from);
    else this.#environment.drops.count('no-hop');
  }

  /** Copies end with their streams. */
  close(): void {
    for (const hop of this.#hops.values()) hop.close();
  }
}
