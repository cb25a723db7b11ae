import { DurableObject } from 'cloudflare:workers';
import { eventSchema } from '../../shared/events.ts';
import type { SessionFilter } from '../../shared/filters.ts';
import { isAmongRelays } from '../../shared/fleet.ts';
import {
  CLOSE_REPLACED,
  CLOSE_REVOKED,
  decodeMessage,
  type Method,
  type Params,
  type Result,
  relayMessageSchema,
} from '../../shared/link.ts';
import { type Outcome, Refusal, unwrap } from '../../shared/refusal.ts';
import type { Bulletin } from '../../shared/session-news.ts';
import { DEFAULT_VHOST, splitPath } from '../../shared/stream-path.ts';
import { revokedRelays } from '../auth/relay-credentials.ts';
import { RelayUpkeep } from '../control/relay-upkeep.ts';
import type { Env } from '../env.ts';
import { problemResponse } from '../http/problem.ts';
import { describeError, log } from '../log.ts';
import type { Standing } from '../placement/standing.ts';
import { takeStock } from '../recording/stocktaking.ts';
import { Alarm } from './alarm.ts';
import { journalOf } from './journal.ts';
import { Membership } from './membership.ts';
import { CALLER_HEADER, type Caller, RelayLine, send, unreachable } from './relay-line.ts';
import { fleetOf, LOST_RELAY_GRACE_MS, MAX_RELAYS, type OpeningMethod, SURVEY_TIMEOUT_MS } from './relays.ts';
import { hangUp, Subscribers } from './subscribers.ts';
import { SUBSCRIPTION_HEADER } from './subscription.ts';
import { Turns } from './turns.ts';

/** Under the 8 s after which OBS gives up. */
const REQUEST_TIMEOUT_MS = 5_000;
const MAX_WAITING_READS = 200;
/** A relay that stays away this long leaves the fleet. */
const FORGET_AFTER_MS = 24 * 3600 * 1000;

/** Pings do not wake this object, so an alarm looks for a link that has died in silence while nobody needed it. */
const WATCH_INTERVAL_MS = 15_000;
const RETRY_MS = 1_000;
/** A relay whose silence was the edge's own pause has this long to dial again before it is lost. */
const LEAST_GRACE_MS = 1_000;

/** Holds one relay's link. Between messages it hibernates. */
export class RelayObject extends DurableObject<Env> {
  readonly #line = new RelayLine(this.ctx);
  readonly #subscribers = new Subscribers(this.ctx);
  readonly #reads = new Turns();
  readonly #alarm = new Alarm(this.ctx.storage);
  readonly #ask = async <M extends Method>(method: M, params: Params<M>): Promise<Result<M>> =>
    unwrap((await this.request(method, params, SURVEY_TIMEOUT_MS)) as Outcome<Result<M>>);
  readonly #upkeep = new RelayUpkeep(this.env, this.ctx.storage.kv, this.#ask);
  readonly #membership = new Membership(this.env, this.ctx.storage.kv, this.#line, this.#ask);

  /** Takes the upgrade of a relay that the Worker has authenticated, or of a subscriber. The relay's id ends the URL. */
  override async fetch(request: Request): Promise<Response> {
    const subscription = request.headers.get(SUBSCRIPTION_HEADER);
    if (subscription) return this.#subscribe(JSON.parse(subscription));
    const caller: Caller = JSON.parse(decodeURIComponent(request.headers.get(CALLER_HEADER) ?? ''));
    const relayId = new URL(request.url).pathname.slice(1);
    if (!(await this.#membership.join(relayId, caller))) {
      const detail = `The edge has its limit of ${MAX_RELAYS} relays. Reuse the id of one that has gone.`;
      return problemResponse(new Refusal('no-capacity', detail));
    }
    this.#line.dropAll(CLOSE_REPLACED);
    this.#subscribers.dropAll();
    const webSocket = this.#line.accept(caller);
    this.ctx.storage.kv.put('relayId', relayId);
    this.ctx.storage.kv.delete('lostAtMs');
    this.#upkeep.noteLink();
    await this.#wakeIn(WATCH_INTERVAL_MS);
    return new Response(null, { status: 101, webSocket });
  }

  /** How long the relay has been without a link, or null if it has one. The first to ask starts that clock. */
  async unlinkedForMs(): Promise<number | null> {
    if (this.#line.socket) return null;
    if (this.#relayId() && this.ctx.storage.kv.get('lostAtMs') === undefined) await this.#line.awaitReturn();
    if (this.#line.socket) return null;
    // An object that has forgotten its relay must not start remembering it again.
    if (!this.#relayId()) return FORGET_AFTER_MS;
    const known = this.ctx.storage.kv.get<number>('lostAtMs');
    if (known !== undefined) return Date.now() - known;
    // Dropped, so that a relay which was only silent has to link again, and learns which of its names have gone.
    const lostAtMs = Math.max(this.#line.dropAll(1001), Date.now() - LOST_RELAY_GRACE_MS + LEAST_GRACE_MS);
    this.ctx.storage.kv.put('lostAtMs', lostAtMs);
    await this.#wakeIn(0);
    return Date.now() - lostAtMs;
  }

  async isLinkedByCredential(): Promise<boolean> {
    await this.unlinkedForMs();
    return this.#line.state?.hasCredential === true;
  }

  /** Nothing if it has no link. */
  async standing(): Promise<Standing | undefined> {
    return (await this.unlinkedForMs()) === null ? this.#membership.standing(this.#relayId()) : undefined;
  }

  async request(method: Method, params: unknown, timeoutMs = REQUEST_TIMEOUT_MS): Promise<Outcome<unknown>> {
    if (!this.#line.socket) await this.unlinkedForMs();
    const { socket } = this.#line;
    return socket ? this.#line.request(socket, method, params, timeoutMs) : unreachable('is not connected to the edge');
  }

  /** A request that opens a session. A relay that names no run would ignore what it does not know, so it is not sent that. */
  async open(method: OpeningMethod, params: Params<OpeningMethod>): Promise<Outcome<unknown>> {
    const { grant, path } = params;
    const { state } = this.#line;
    if (state && !state.run && (grant?.endsAt || splitPath(path).vhost !== DEFAULT_VHOST)) {
      const detail = `The relay ${this.#relayId()} is too old for virtual hosts and time limits. Upgrade it.`;
      return { ok: false, code: 'unknown-method', detail };
    }
    const outcome = await this.request(method, params);
    if (outcome.ok) this.#membership.noteSession();
    if (grant && this.#upkeep.mayHaveRaced(grant.admittedAt)) void this.#converge({ path });
    return outcome;
  }

  /** One at a time, since each reply is large, and requests to join wait behind it on the link. */
  async read(params: Params<'recording.read'>): Promise<Outcome<unknown>> {
    if (this.#reads.waiting >= MAX_WAITING_READS)
      return unreachable('has too many viewers of what it has not uploaded');
    return this.#reads.take(() => this.request('recording.read', params));
  }

  /** Something in D1 has changed that concerns these sessions. Without a link, it is seen to when there is one. */
  async converge(filter: SessionFilter): Promise<void> {
    if (!this.#line.socket) return;
    this.#upkeep.noteChange();
    await this.#converge(filter);
  }

  /** The configuration has changed, or a relay that had inputs is leaving. */
  async placeInputs(): Promise<void> {
    if (this.#line.socket && !(await this.#upkeep.placeInputs(this.#relayId()))) await this.#wakeIn(RETRY_MS);
  }

  /** A revoked relay is told to stop, but nothing rests on that: the others cut it off. Returns false if it should be tried again. */
  async enforceRevocations(): Promise<boolean> {
    const relayId = this.#relayId();
    const revoked = [...(await revokedRelays(this.env)).keys()].sort();
    if (!relayId) return true;
    if (!isAmongRelays(relayId, revoked)) return !this.#line.socket || this.#upkeep.cutOff(revoked);
    this.#line.dropAll(CLOSE_REVOKED);
    this.ctx.storage.kv.put('lostAtMs', Date.now() - LOST_RELAY_GRACE_MS - 1);
    await Promise.all([this.#membership.note(relayId, 'lost'), this.#wakeIn(0)]);
    return true;
  }

  override async webSocketMessage(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    const decoded = decodeMessage(relayMessageSchema, data);
    if ('error' in decoded) return send(socket, { type: 'error', detail: decoded.error });
    const { message } = decoded;
    if (message.type === 'reply') return this.#line.receiveReply(message.id, message.outcome);
    if (socket.readyState !== WebSocket.OPEN) return;
    const relayId = this.#relayId();
    switch (message.type) {
      case 'events':
        return this.#record(socket, message.events);
      case 'news':
        return this.#spread(message.bulletins);
      case 'load':
        return this.#membership.receiveLoad(relayId, socket, message);
      case 'copy':
        return this.env.STREAMS.getByName(message.path).noteCopy(relayId, message);
      case 'hello':
        this.#upkeep.noteNames([...message.publishing, ...(message.waiting ?? [])]);
        return this.#tend();
    }
  }

  override async webSocketClose(socket: WebSocket): Promise<void> {
    if (this.#subscribers.has(socket)) return hangUp(socket, 1000);
    this.#line.drop(socket, 1000);
    await this.unlinkedForMs();
  }

  override webSocketError(socket: WebSocket): Promise<void> {
    return this.webSocketClose(socket);
  }

  override async alarm(): Promise<void> {
    const relayId = this.#relayId();
    if (!relayId) return;
    await this.unlinkedForMs();
    await this.#tend().catch((error: unknown) => {
      log('error', 'a relay could not be tended', { cause: describeError(error) });
      return this.#wakeIn(WATCH_INTERVAL_MS);
    });
    const unlinkedForMs = await this.unlinkedForMs();
    if (unlinkedForMs === null) return;
    await this.#membership.note(relayId, unlinkedForMs > LOST_RELAY_GRACE_MS ? 'lost' : 'away');
    if (unlinkedForMs <= LOST_RELAY_GRACE_MS) return this.#wakeIn(LOST_RELAY_GRACE_MS + 1 - unlinkedForMs);
    if (unlinkedForMs < FORGET_AFTER_MS) return this.#wakeIn(FORGET_AFTER_MS - unlinkedForMs);
    await this.forget();
  }

  /** Takes it out of the fleet, with what it had not uploaded. Returns false, and does nothing, if it has a link. */
  forget(): Promise<boolean> {
    // Nothing may link between leaving the fleet and forgetting.
    return this.ctx.blockConcurrencyWhile(async () => {
      const relayId = this.#relayId();
      if (this.#line.socket) return false;
      if (!relayId) return true;
      await journalOf(this.env).endSessionsOf(relayId);
      await takeStock(this.env, relayId);
      await fleetOf(this.env).leave(relayId);
      await this.ctx.storage.deleteAll();
      return true;
    });
  }

  /** Does whatever is owed for the link as it now stands. Safe to repeat. */
  async #tend(): Promise<void> {
    const relayId = this.#relayId();
    const { socket, state } = this.#line;
    if (!socket || !state) return this.#upkeep.announce(relayId, undefined);
    await this.#wakeIn(WATCH_INTERVAL_MS);
    const run = state.run ?? null;
    const chores = [
      this.#membership.keepUp(relayId),
      this.#upkeep.settleNames(relayId),
      this.enforceRevocations(),
      this.#upkeep.convergeIfBehind(),
      this.#upkeep.placeInputs(relayId),
      this.#upkeep.takeStock(relayId, run),
    ];
    const retries = chores.map(async (chore) => (await chore) || this.#wakeIn(RETRY_MS));
    const listen = async (): Promise<void> => {
      await this.#upkeep.announce(relayId, { run });
      if (!state.sendsEvents && (await this.request('events.start', {})).ok)
        this.#line.update(socket, { sendsEvents: true });
    };
    await Promise.all([...retries, listen()]);
  }

  #subscribe(params: Params<'webrtc.subscribe'>): Promise<Response> {
    return this.#subscribers.accept(params.sessionId, () => this.request('webrtc.subscribe', params));
  }

  /** The relay learns that a subscriber has left only once it has news for it, which it mostly never has. */
  async #spread(bulletins: readonly Bulletin[]): Promise<void> {
    const unheard = bulletins.map((bulletin) => this.#subscribers.deliver(bulletin)).filter(({ length }) => length > 0);
    await Promise.all(unheard.map((sessionIds) => this.request('webrtc.unsubscribe', { sessionIds })));
  }

  async #record(socket: WebSocket, sent: readonly { id: string }[]): Promise<void> {
    const relay = this.#relayId();
    await journalOf(this.env).append(sent.flatMap((event) => eventSchema.safeParse({ ...event, relay }).data ?? []));
    send(socket, { type: 'ack', through: sent.at(-1)?.id ?? '' });
  }

  async #converge(filter: SessionFilter): Promise<void> {
    if (!(await this.#upkeep.converge(filter)) && this.#line.socket) await this.#wakeIn(RETRY_MS);
  }

  #wakeIn(delayMs: number): Promise<void> {
    return this.#alarm.ringBy(Date.now() + delayMs);
  }

  /** Empty once the relay has been forgotten. */
  #relayId(): string {
    return this.ctx.storage.kv.get<string>('relayId') ?? '';
  }
}
