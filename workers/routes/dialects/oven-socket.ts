import type { Context } from 'hono';
import type { LayerChoice } from '../../../shared/layers.ts';
import type { Method, Params, Result } from '../../../shared/link.ts';
import { Refusal, settle } from '../../../shared/refusal.ts';
import type { SessionNews } from '../../../shared/session-news.ts';
import type { Target } from '../../auth/attempt.ts';
import { readIntent } from '../../auth/intent.ts';
import type { SessionAddress } from '../../auth/session-handle.ts';
import type { Edge } from '../../env.ts';
import { asRefusal } from '../../http/problem.ts';
import { askRelay } from '../../objects/relays.ts';
import { Subscription } from '../../objects/subscription.ts';
import { ClientSocket } from '../signalling/client-socket.ts';
import { joinByOffer } from '../signalling/join.ts';
import { type Command, endMessage, errorMessage, offerMessage, readCommand } from './oven-messages.ts';
import { OvenPlaylist } from './oven-playlist.ts';

/** Until then nobody has been admitted, and the socket is a stranger's. */
const REQUEST_OFFER_TIMEOUT_MS = 10_000;
/** In the life of one socket, pongs aside. Each may cost a call, and a Worker may make only so many for one request. */
const MAX_COMMANDS = 500;
/** Commands that wait for the one before them. */
const MAX_WAITING_COMMANDS = 16;

/** One client of OvenMediaEngine's WebSocket signalling, and its one session. Commands are carried out in order. */
export class OvenSocket {
  readonly #c: Context<Edge>;
  readonly #target: Target;
  readonly #socket: ClientSocket;
  readonly #playlist: OvenPlaylist;
  readonly #timer: ReturnType<typeof setTimeout>;
  #session: { address: SessionAddress; subscription: Subscription; isAnswered: boolean } | undefined;
  #queue = Promise.resolve();
  #commands = { received: 0, waiting: 0 };
  #isClosed = false;

  constructor(c: Context<Edge>, target: Target) {
    this.#c = c;
    this.#target = target;
    this.#playlist = new OvenPlaylist(target.url.searchParams.get('playlist') || target.playlist);
    this.#socket = new ClientSocket({
      heartbeat: { command: 'ping' },
      onMessage: (data) => this.#receive(data),
      onClosed: (isDeliberate) => this.#onClosed(isDeliberate),
    });
    const detail = `Send {"command":"request_offer"} within ${REQUEST_OFFER_TIMEOUT_MS / 1000} s of connecting.`;
    this.#timer = setTimeout(() => this.#fail(new Refusal('bad-request', detail)), REQUEST_OFFER_TIMEOUT_MS);
  }

  get response(): Response {
    return this.#socket.response;
  }

  #receive(data: unknown): void {
    try {
      const command = readCommand(data);
      if (command.command === 'pong') return;
      if (++this.#commands.received > MAX_COMMANDS) throw tooMany(`${MAX_COMMANDS} commands on one socket`);
      // The relay learns a client's addresses from its checks.
      if (command.command === 'candidate') return;
      if (++this.#commands.waiting > MAX_WAITING_COMMANDS) throw tooMany(`${MAX_WAITING_COMMANDS} commands at once`);
      this.#queue = this.#queue.then(async () => {
        if (!this.#isClosed) await this.#carryOut(command).catch((error: unknown) => this.#fail(error));
        this.#commands.waiting--;
      });
    } catch (error) {
      this.#fail(error);
    }
  }

  async #carryOut(command: Command): Promise<void> {
    if (command.command === 'request_offer') return this.#offer();
    if (command.command === 'answer') return this.#answer(command.sdp.sdp);
    if (command.command !== 'change_rendition') return this.#socket.close();
    return this.#choose(command);
  }

  async #offer(): Promise<void> {
    if (this.#session) throw new Refusal('conflict', 'This socket has its session. Open another for a new one.');
    clearTimeout(this.#timer);
    const [c, target] = [this.#c, this.#target];
    const joined = await joinByOffer(c, await readIntent(c.env, target), target);
    if ('refusal' in joined) return this.#fail(joined.refusal, joined.sessionId);
    const { relayId, sessionId, offer, ice } = joined;
    const address = { relayId, sessionId };
    const subscription = new Subscription(c.env, address, target.action === 'play' ? ['layers'] : [], {
      onNews: (news) => this.#tell(news),
      onOver: () => this.#socket.close(false),
    });
    this.#session = { address, subscription, isAnswered: false };
    this.#socket.send(offerMessage(sessionId, offer, ice.iceServers));
    void subscription.keepTrying();
  }

  async #answer(answer: string): Promise<void> {
    const session = this.#requireSession();
    if (session.isAnswered) throw new Refusal('conflict', 'The offer has been answered already.');
    await this.#ask('webrtc.answer', { answer });
    session.isAnswered = true;
  }

  /** OvenPlayer stops at any error, and cannot take an entry off its menu. For such a one, it is told what is playing. */
  async #choose({ auto, rendition_name: name }: Extract<Command, { command: 'change_rendition' }>): Promise<void> {
    try {
      const choice = auto ? {} : this.#choiceOf(name);
      const state = await this.#ask('webrtc.layers', { choice });
      for (const message of this.#playlist.notificationsOf(state, !choice)) this.#socket.send(message);
    } catch (error) {
      // The session is none the worse.
      this.#socket.send(errorMessage(asRefusal(error), this.#session?.address.sessionId));
    }
  }

  #choiceOf(name: string | undefined): LayerChoice | undefined {
    const playlist = this.#playlist;
    if (name === undefined) return { layer: playlist.current };
    return playlist.hasLost(name) ? undefined : { layer: playlist.idOf(name) };
  }

  #tell({ layers, ended }: SessionNews): void {
    for (const message of layers ? this.#playlist.notificationsOf(layers) : []) this.#socket.send(message);
    if (ended) this.#socket.send(endMessage(ended, this.#session?.address.sessionId));
  }

  #ask<M extends Method>(method: M, params: Omit<Params<M>, 'sessionId'>): Promise<Result<M>> {
    const { relayId, sessionId } = this.#requireSession().address;
    return askRelay(this.#c.env, relayId, method, { ...params, sessionId } as Params<M>);
  }

  #requireSession(): { address: SessionAddress; isAnswered: boolean } {
    if (this.#session) return this.#session;
    throw new Refusal('bad-request', 'There is no session yet. Begin with {"command":"request_offer"}.');
  }

  #fail(error: unknown, session = this.#session?.address.sessionId): void {
    this.#socket.send(errorMessage(asRefusal(error), session));
    this.#socket.close();
  }

  /** Media outlives a socket that merely broke. A session that is still being opened is waited for. */
  #onClosed(isDeliberate: boolean): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    const release = async (): Promise<void> => {
      const session = this.#session;
      session?.subscription.close();
      if (session && (isDeliberate || !session.isAnswered)) await settle(() => this.#ask('session.close', {}));
    };
    this.#c.executionCtx.waitUntil(this.#queue.then(release));
  }
}

function tooMany(limit: string): Refusal {
  return new Refusal('too-many', `There is a limit of ${limit}. Connect again.`);
}
