import type { App } from '../../shared/config/app.ts';
import { type IceServer, parseIceServers } from '../../shared/ice-servers.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { Env } from '../env.ts';

/** The value of a `Link` header for each ICE server of an app, or else of the edge (RFC 9725 §4.6). */
export function iceLinks(env: Env, app: App | undefined): string[] {
  return iceServersOf(env, app).map(iceLink);
}

export function iceLink({ url, login }: IceServer): string {
  const link = `<${url}>; rel="ice-server"`;
  if (!login) return link;
  return `${link}; username=${quote(login.username)}; credential=${quote(login.credential)}; credential-type="password"`;
}

export function iceServersOf({ ICE_SERVERS = '' }: Env, app: App | undefined): IceServer[] {
  try {
    return (app?.iceServers ?? [ICE_SERVERS]).flatMap(parseIceServers);
  } catch (error) {
    throw new Refusal('not-configured', `The edge's ICE_SERVERS is wrong: ${(error as Error).message}.`);
  }
}

function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
