import type { Action } from '../../../shared/grant.ts';
import type { Params, Result } from '../../../shared/link.ts';
import type { TurnLogin } from '../../../shared/transports.ts';
import { allowsFec } from '../../interceptors/defaults.ts';
import type { InterceptorRegistry } from '../../interceptors/registry.ts';
import { Ticker } from '../../interceptors/ticker.ts';
import type { DtlsIdentity } from '../../protocols/dtls/identity.ts';
import { type Offer, parseOffer } from '../../protocols/sdp/offer.ts';
import type { SessionEvent } from '../../stream/session-record.ts';
import type { Stream } from '../../stream/stream.ts';
import type { StreamTable } from '../../stream/stream-table.ts';
import type { Dialler } from '../connection.ts';
import { Call } from './client/call.ts';
import { WhepPull } from './client/whep-pull.ts';
import { WhipPush } from './client/whip-push.ts';
import { DataPump } from './data-channels/pump.ts';
import { FanOut } from './fan-out.ts';
import { OfferedSession, type OfferedSessionOptions } from './offered-session.ts';
import { Publisher } from './publisher.ts';
import { type Prelude, type SessionEnvironment, type SessionRequest, WebRtcSession } from './session.ts';
import { Viewer } from './viewer.ts';
import { Entrance, type EntranceOptions } from './ways/entrance.ts';

export interface WebRtcServerOptions extends EntranceOptions {
  readonly relayId: string;
  readonly identity: DtlsIdentity;
  readonly registry: InterceptorRegistry;
  readonly streams: StreamTable;
  emit(event: SessionEvent): void;
}

/** Owns the WebRTC port and the sessions on it. */
export class WebRtcServer {
  /** Pulls from WHEP origins, and pushes to WHIP destinations. */
  readonly dialler: Dialler;
  readonly pump = new DataPump();
  readonly entrance: Entrance;
  readonly #options: WebRtcServerOptions;
  readonly #fanOut: FanOut;
  readonly #environment: SessionEnvironment;

  static async open(options: WebRtcServerOptions): Promise<WebRtcServer> {
    return new WebRtcServer(options, await Entrance.open(options));
  }

  private constructor(options: WebRtcServerOptions, entrance: Entrance) {
    this.#options = options;
    this.entrance = entrance;
    this.#fanOut = new FanOut(options.kernel, options.drops);
    this.#environment = {
      ...options,
      demultiplexer: entrance.demultiplexer,
      ticker: new Ticker(),
      pump: this.pump,
      candidates: () => entrance.candidates(),
      onClosed: (session) => options.sessions.remove(session),
    };
    const environment = this.#environment;
    this.dialler = {
      pull: (remote, seat) => new Call(remote, seat, new WhepPull(seat, options.drops), environment),
      push: (remote, seat) => new Call(remote, seat, new WhipPush(seat, this.#fanOut), environment),
    };
  }

  find(id: string): WebRtcSession | OfferedSession | undefined {
    const session = this.#options.sessions.all.get(id);
    return session instanceof WebRtcSession || session instanceof OfferedSession ? session : undefined;
  }

  /** Answers an offer to publish or to play. */
  accept(action: Action, params: Params<'webrtc.publish'>): Result<'webrtc.publish'> {
    const { streams, sessions } = this.#options;
    const offer = parseOffer(params.offer);
    const { turn, environment } = this.#waysFor(params);
    const open = (stream: Stream): WebRtcSession => this.#open({ ...params, action }, environment, offer, stream);
    return {
      ...streams.enter(action, params, (stream) => sessions.add(params.sessionId, () => open(stream)).answer()),
      turn,
    };
  }

  /** Makes an offer to a client that wants to publish or to play. */
  offer(params: Params<'webrtc.offer'>): Result<'webrtc.offer'> {
    const { streams, sessions } = this.#options;
    const { turn, environment } = this.#waysFor(params);
    const open: OfferedSessionOptions['open'] = (...answered) =>
      sessions.replace(this.#open(params, environment, ...answered));
    const offered = streams.enter(params.action, params, (stream) =>
      sessions.add(params.sessionId, () => new OfferedSession({ params, stream, open }, environment)).offer(),
    );
    return { ...offered, turn };
  }

  /** For when its sessions have ended. */
  close(): void {
    this.entrance.close();
  }

  /** A session's environment lets it be reached only by the ways that were asked for. */
  #waysFor({ sessionId, ways }: Pick<Params<'webrtc.offer'>, 'sessionId' | 'ways'>): {
    turn?: TurnLogin;
    environment: SessionEnvironment;
  } {
    const { turn, ...narrowed } = this.entrance.waysFor(sessionId, ways);
    return { turn, environment: { ...this.#environment, ...narrowed } };
  }

  #open(
    params: Params<'webrtc.offer'>,
    environment: SessionEnvironment,
    offer: Offer,
    stream: Stream,
    prelude?: Prelude,
  ): WebRtcSession {
    const { sessionId: id, action, grant, rendition, playlist, layer } = params;
    const { ticker, drops } = environment;
    const createMedia: SessionRequest['createMedia'] = (session) =>
      action === 'publish'
        ? new Publisher({ session, stream, offer, ticker, drops })
        : new Viewer({ session, stream, offer, rendition, playlist, layer, fanOut: this.#fanOut, ticker });
    const usesFec = allowsFec(action, stream.policy, this.#options.registry);
    const request = { id, action, grant, rendition: rendition?.key, offer, prelude, usesFec, createMedia };
    return new WebRtcSession(request, environment);
  }
}
