// What a WebRTC client is told of STUN and TURN servers.
import type { App } from '../../shared/config/app.ts';
import { ICE_POLICY_HEADER, iceLinks } from '../../shared/ice-headers.ts';
import { type IceServer, type IceServerSetting, parseIceServers } from '../../shared/ice-servers.ts';
import { Refusal } from '../../shared/refusal.ts';
import { TRANSPORTS, type TurnLogin, transportSchema, type WaysRequest } from '../../shared/transports.ts';
import { hmac, randomHex } from '../auth/secrets.ts';
import type { Env } from '../env.ts';

/** Some TURN servers check it at every refresh, so it has to outlast a session. */
export const TIMED_LOGIN_SECONDS = 24 * 3600;

export interface IceAdvice {
  readonly iceServers: IceServer[];
  readonly iceTransportPolicy: 'all' | 'relay';
}

export interface IcePlan {
  /** For the relay. */
  readonly ways: WaysRequest;
  /** For the client, given the login that the relay returned. */
  advise(turn: TurnLogin | undefined): IceAdvice;
}

/** From the `?transport=` of a client that has been admitted, or else its app's default. */
export async function planIce(env: Env, app: App, url: URL): Promise<IcePlan> {
  const { data: transport } = transportSchema.safeParse(
    url.searchParams.get('transport')?.toLowerCase() || app.transport,
  );
  if (!transport) throw new Refusal('bad-request', `?transport= must be one of ${TRANSPORTS.join(', ')}.`);
  const others = await iceServersOf(env, app);
  return {
    ways: { transport, hasOtherTurn: others.some(({ login }) => login) },
    advise(turn) {
      const own = turn?.urls.map((url) => ({ url, login: { username: turn.username, credential: turn.credential } }));
      const iceServers = [...(own ?? []), ...others];
      // A relay of an older release ignores the request, and its clients still need a way in.
      const isRelayed = transport === 'relay' && iceServers.some(({ login }) => login);
      return { iceServers, iceTransportPolicy: isRelayed ? 'relay' : 'all' };
    },
  };
}

/** Those of an app, or else of the edge. */
export function iceServersOf(env: Env, app: App | undefined): Promise<IceServer[]> {
  return Promise.all(iceSettingsOf(env, app).map(withLogin));
}

export function iceSettingsOf({ ICE_SERVERS = '' }: Env, app: App | undefined): IceServerSetting[] {
  try {
    return (app?.iceServers ?? [ICE_SERVERS]).flatMap(parseIceServers);
  } catch (error) {
    throw new Refusal('not-configured', `The edge's ICE_SERVERS is wrong: ${(error as Error).message}.`);
  }
}

export function iceHeaders({ iceServers, iceTransportPolicy }: IceAdvice): {
  Link: string[];
  [ICE_POLICY_HEADER]: string;
} {
  return { Link: iceLinks(iceServers), [ICE_POLICY_HEADER]: iceTransportPolicy };
}

/** As coturn's `use-auth-secret` expects: the name begins with its expiry, and the password is its HMAC. */
async function withLogin({ url, login, secret }: IceServerSetting): Promise<IceServer> {
  if (secret === undefined) return { url, login };
  const username = `${Math.floor(Date.now() / 1000) + TIMED_LOGIN_SECONDS}:${randomHex(8)}`;
  return {
    url,
    login: { username, credential: btoa(String.fromCharCode(...(await hmac('SHA-1', secret, username)))) },
  };
}
