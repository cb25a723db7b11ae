import type { ServerEvent } from '../../shared/events.ts';
import type { SessionFilter } from '../../shared/filters.ts';
import type { Method, Params } from '../../shared/link.ts';
import { Refusal, settle } from '../../shared/refusal.ts';
import { randomHex, sha256Hex } from '../auth/secrets.ts';
import { currentConfig } from '../config/store.ts';
import type { Env } from '../env.ts';
import { describeError, log } from '../log.ts';
import { journalOf } from '../objects/journal.ts';
import { Turns } from '../objects/turns.ts';
import { takeStock } from '../recording/stocktaking.ts';
import { channelsOfRelay } from './channels.ts';
import { type Ask, converge, intentStamp } from './converge.ts';
import { inputsOfRelay } from './inputs.ts';

/** For clocks that differ between machines. */
const RACE_MARGIN_MS = 2_000;

const MAX_QUEUED_RUNS = 2;

/** What the journal was last told. */
interface Announced {
  readonly up: boolean;
  readonly run: string | null;
}

/** What the edge owes one relay between requests: to note its comings and goings, and to keep it and D1 in step. */
export class RelayUpkeep {
  readonly #env: Env;
  readonly #kv: SyncKvStorage;
  readonly #ask: Ask;
  readonly #announcements = new Turns();
  readonly #placements = new Turns();
  readonly #convergences = new Turns();
  /** By filter. A run that has not begun yet serves all who ask for the same. */
  readonly #queued = new Map<string, Promise<boolean>>();

  constructor(env: Env, kv: SyncKvStorage, ask: Ask) {
    this.#env = env;
    this.#kv = kv;
    this.#ask = ask;
  }

  /** `link` is absent while there is none. A new run means that the sessions of the last one are gone. */
  announce(relay: string, link: { run: string | null } | undefined): Promise<void> {
    return this.#announcements.take(async () => {
      const known = this.#kv.get<Announced>('presence') ?? { up: false, run: null };
      const restarted = link !== undefined && link.run !== known.run;
      if (known.up === (link !== undefined) && !restarted) return;
      const journal = journalOf(this.#env);
      const event = (type: string): ServerEvent[] => [{ id: randomHex(12), type, at: new Date().toISOString(), relay }];
      if (known.up) await journal.append(event('relay-down'));
      if (link && !link.run)
        log('warn', 'this relay is too old for events, limits, kicks and revocations; upgrade it', { relay });
      if (restarted) await journal.endSessionsOf(relay);
      if (link) await journal.append(event('relay-up'));
      this.#kv.put('presence', { up: link !== undefined, run: (link ?? known).run } satisfies Announced);
    });
  }

  noteChange(): void {
    this.#kv.put('changedAtMs', Date.now());
  }

  /** Whether a session that was admitted then may have missed a change, by being on its way here. */
  mayHaveRaced(admittedAt: string): boolean {
    return Date.parse(admittedAt) < (this.#kv.get<number>('changedAtMs') ?? 0) + RACE_MARGIN_MS;
  }

  /** Catches what no request announced: a change made while the link was down, or by a Worker that then failed. */
  async convergeIfBehind(): Promise<boolean> {
    const stamp = await intentStamp(this.#env);
    if (stamp === this.#kv.get('convergedOn')) return true;
    this.noteChange();
    const converged = await this.converge({});
    if (converged) this.#kv.put('convergedOn', stamp);
    return converged;
  }

  /** Once for each run of the relay. Returns false if it should be tried again soon. */
  async takeStock(relay: string, run: string | null): Promise<boolean> {
    if (this.#kv.get('stockTakenOf') === run) return true;
    const outcome = await settle(() => takeStock(this.#env, relay, (params) => this.#ask('recording.check', params)));
    if (!outcome.ok && outcome.code !== 'unknown-method') return false;
    this.#kv.put('stockTakenOf', run);
    return true;
  }

  /** Tells the relay which inputs and channels are its own. Returns false if it should be tried again soon. */
  placeInputs(relay: string): Promise<boolean> {
    return this.#placements.take(async () => {
      const config = await currentConfig(this.#env);
      const [inputs, channels] = await Promise.all([
        inputsOfRelay(this.#env, config, relay),
        channelsOfRelay(this.#env, config, relay),
      ]);
      return (
        (await this.#tellIfChanged('inputsPlaced', 'feed.configure', inputs)) &&
        this.#tellIfChanged('channelsPlaced', 'channel.configure', channels)
      );
    });
  }

  /** `key` is where the digest of what was last told is kept. */
  async #tellIfChanged<M extends Method>(key: string, method: M, params: Params<M>): Promise<boolean> {
    const digest = await sha256Hex(JSON.stringify(params));
    if (digest === this.#kv.get(key)) return true;
    // A request that seems to fail may have been carried out.
    this.#kv.delete(key);
    const outcome = await settle(() => this.#ask(method, params));
    if (!outcome.ok && outcome.code !== 'unknown-method') return false;
    this.#kv.put(key, digest);
    return true;
  }

  /** Those that the relay takes to be its own. */
  noteNames(paths: readonly string[]): void {
    if (paths.length > 0) this.#kv.put('unsettledNames', paths);
    else this.#kv.delete('unsettledNames');
  }

  /** Returns false if it should be tried again soon. */
  async settleNames(relay: string): Promise<boolean> {
    const unsettled = (): string[] => this.#kv.get<string[]>('unsettledNames') ?? [];
    const paths = unsettled();
    if (paths.length === 0) return true;
    const adopt = (path: string): Promise<boolean> => this.#env.STREAMS.getByName(path).adopt(path, relay);
    const outcomes = await Promise.all(paths.map((path) => adopt(path).catch(() => false)));
    const settled = new Set(paths.filter((_, place) => outcomes[place]));
    this.noteNames(unsettled().filter((path) => !settled.has(path)));
    return settled.size === paths.length;
  }

  /** Has the relay end its hops to and from these, if they have changed. Returns false if it should be tried again soon. */
  async cutOff(relays: string[]): Promise<boolean> {
    const digest = relays.length > 0 ? await sha256Hex(relays.join()) : undefined;
    if (digest === this.#kv.get('cutOff')) return true;
    const outcome = await settle(() => this.#ask('cascade.cut', { relays }));
    if (!outcome.ok && outcome.code !== 'unknown-method') return false;
    if (digest) this.#kv.put('cutOff', digest);
    else this.#kv.delete('cutOff');
    return true;
  }

  /** The relay may be a new process, which knows nothing. */
  noteLink(): void {
    this.#kv.delete('inputsPlaced');
    this.#kv.delete('channelsPlaced');
    this.#fallBehind();
  }

  #fallBehind(): void {
    this.#kv.delete('convergedOn');
  }

  /** Returns false if it should be tried again soon. */
  converge(wanted: SessionFilter): Promise<boolean> {
    // A long queue of small runs would hold up a revocation, and one run over everything does for them all.
    const filter = this.#queued.size < MAX_QUEUED_RUNS ? wanted : {};
    const key = JSON.stringify(filter);
    const run =
      this.#queued.get(key) ??
      this.#convergences.take(() => {
        this.#queued.delete(key);
        return converge(this.#env, this.#ask, filter).then(
          () => true,
          (error: unknown) => this.#isHopeless(error),
        );
      });
    this.#queued.set(key, run);
    return run;
  }

  #isHopeless(error: unknown): boolean {
    // A relay from before these requests existed will not learn them until it restarts.
    if (error instanceof Refusal && error.code === 'unknown-method') return true;
    if (!(error instanceof Refusal)) log('error', 'a relay could not be converged', { cause: describeError(error) });
    this.#fallBehind();
    return false;
  }
}
