import { DurableObject } from 'cloudflare:workers';
import { machineOf, type Position, reportIntervalMs } from '../../shared/fleet.ts';
import { channelsOf } from '../config/channels.ts';
import { inputOf, standingInputsOf } from '../config/inputs.ts';
import { currentConfig } from '../config/store.ts';
import type { Env } from '../env.ts';
import { lowest } from '../placement/ranking.ts';
import { type Choice, Roster, sitesOf, type Vacancy } from '../placement/roster.ts';
import type { Standing } from '../placement/standing.ts';
import { MAX_RELAYS, standingOf } from './relays.ts';
import { Turns } from './turns.ts';

const KEY_PREFIX = 'relay:';

/** `linked` is for one that has sent no load, and has to be asked. One that is `away` may still carry its sessions. */
export type Presence = Standing | 'linked' | 'away' | 'lost';

interface Member {
  readonly joinedAtMs: number;
  /** Absent in what an earlier release stored. */
  readonly presence?: Presence;
}

/** Knows every relay's load, and picks one when a stream or an input needs another. It is not asked at each join. */
export class FleetObject extends DurableObject<Env> {
  readonly #turns = new Turns();
  readonly #roster = new Roster();
  readonly #members = new Map(
    Array.from(this.ctx.storage.kv.list<Member>({ prefix: KEY_PREFIX }), ([key, member]) => [
      key.slice(KEY_PREFIX.length),
      member,
    ]),
  );

  members(): string[] {
    return [...this.#members.keys()].sort();
  }

  /** The relay, and the other workers of its machine if it is the first. */
  workersOf(relayId: string): string[] {
    return this.members().filter((id) => id === relayId || machineOf(id) === relayId);
  }

  /** Only a relay's own object calls this. Returns how often it should report, or null if the fleet has no room. */
  note(relayId: string, presence: Presence): number | null {
    const known = this.#members.get(relayId);
    if (!known && this.#members.size >= MAX_RELAYS) return null;
    const member = { joinedAtMs: known?.joinedAtMs ?? Date.now(), presence };
    this.#members.set(relayId, member);
    this.ctx.storage.kv.put(KEY_PREFIX + relayId, member);
    if (typeof presence === 'object') this.#roster.settle(standingIn(known?.presence), presence);
    if (isLeaving(presence) && !isLeaving(known?.presence)) this.ctx.waitUntil(this.#rehome(relayId));
    return reportIntervalMs(this.#members.size);
  }

  leave(relayId: string): void {
    this.#members.delete(relayId);
    this.ctx.storage.kv.delete(KEY_PREFIX + relayId);
  }

  /** If even the best is full, it will say so. */
  async choose(vacancy: Vacancy): Promise<Choice | undefined> {
    return this.#roster.choose(await this.#standings(), vacancy);
  }

  /** A few that take sessions, the same few as long as they do. */
  async available(most: number): Promise<string[]> {
    const able = (await this.#standings()).filter(({ draining, worker = 1 }) => !draining && worker === 1);
    return able
      .map(({ id }) => id)
      .sort()
      .slice(0, most);
  }

  sites(): Position[] {
    return sitesOf([...this.#members.values()].flatMap(({ presence }) => standingIn(presence) ?? []));
  }

  /** The relay that the stream's input runs on, if it is bound to one. */
  async homeOf(path: string): Promise<string | undefined> {
    const config = await currentConfig(this.env);
    return standingInputsOf(config).has(path) ? (await this.homes()).get(path) : inputOf(config, path)?.relay;
  }

  /** By path, the relay of each standing input and channel. One that names none stays where it is until that relay leaves. */
  homes(): Promise<Map<string, string>> {
    return this.#turns.take(async () => {
      const config = await currentConfig(this.env);
      const channels = channelsOf(config);
      const before = this.#storedHomes();
      const homes = new Map<string, string>();
      const unsettled: string[] = [];
      for (const [path, { relay }] of [...standingInputsOf(config), ...channels]) {
        const known = before.get(path);
        const { presence } = this.#members.get(known ?? '') ?? { presence: 'lost' as const };
        const home = relay ?? (presence === 'lost' ? undefined : known);
        if (home) homes.set(path, home);
        if (!relay && isLeaving(presence)) unsettled.push(path);
      }
      const relays = unsettled.length > 0 ? await this.#standings() : [];
      const { inputs = [], made = [] } = Object.groupBy(unsettled, (path) => (channels.has(path) ? 'made' : 'inputs'));
      const recent = relays.filter((relay) => relay.channels !== undefined);
      spread(inputs, relays, homes);
      spread(made, recent, homes);
      if (JSON.stringify([...homes]) !== JSON.stringify([...before])) this.ctx.storage.kv.put('homes', homes);
      return homes;
    });
  }

  /** The relay is told first, so that it lets go of the names. */
  async #rehome(relayId: string): Promise<void> {
    const paths = [...this.#storedHomes()].flatMap(([path, home]) => (home === relayId ? path : []));
    if (paths.length === 0) return;
    const homes = await this.homes();
    const tell = (id: string): Promise<void> => this.env.RELAYS.getByName(id).placeInputs();
    await Promise.allSettled([tell(relayId)]);
    await Promise.allSettled([...new Set(paths.flatMap((path) => homes.get(path) ?? []))].map(tell));
  }

  #storedHomes(): Map<string, string> {
    return this.ctx.storage.kv.get<Map<string, string>>('homes') ?? new Map();
  }

  async #standings(): Promise<Standing[]> {
    const unknown = [...this.#members].flatMap(([id, { presence = 'linked' }]) => (presence === 'linked' ? id : []));
    const asked = new Map(await Promise.all(unknown.map(async (id) => [id, await standingOf(this.env, id)] as const)));
    return [...this.#members].flatMap(([id, { presence }]) => standingIn(presence) ?? asked.get(id) ?? []);
  }
}

function standingIn(presence: Presence | undefined): Standing | undefined {
  return typeof presence === 'object' ? presence : undefined;
}

function isLeaving(presence: Presence | undefined): boolean {
  return presence === 'lost' || standingIn(presence)?.draining !== undefined;
}

/** Gives each to the relay that has fewest. Only a machine's first worker has ports that are known beforehand. */
function spread(paths: readonly string[], relays: readonly Standing[], homes: Map<string, string>): void {
  const able = relays.filter(({ pulls, draining, worker = 1 }) => pulls && !draining && worker === 1);
  const counts = new Map(
    Array.from(
      Map.groupBy(homes.values(), (id) => id),
      ([id, { length }]) => [id, length],
    ),
  );
  for (const path of paths) {
    const least = lowest(able, ({ id }) => [counts.get(id) ?? 0]);
    if (!least) return;
    homes.set(path, least.id);
    counts.set(least.id, (counts.get(least.id) ?? 0) + 1);
  }
}
