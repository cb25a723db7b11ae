// How an answer tells a client of STUN and TURN servers. The pages load this, so it needs no library.
import type { IceServer } from './ice-servers.ts';

/** Its value is for an `RTCConfiguration`. A client cannot know its app's default transport otherwise. */
export const ICE_POLICY_HEADER = 'Millrace-Ice-Transport-Policy';

const ICE_LINK = /<([^>]+)>; rel="ice-server"(?:; username=("(?:\\.|[^"])*"); credential=("(?:\\.|[^"])*"))?/g;

/** The value of a `Link` header for each (RFC 9725 §4.6). */
export function iceLinks(servers: readonly IceServer[]): string[] {
  return servers.map(({ url, login }) => {
    const link = `<${url}>; rel="ice-server"`;
    if (!login) return link;
    return `${link}; username=${quote(login.username)}; credential=${quote(login.credential)}; credential-type="password"`;
  });
}

/** Reads only what `iceLinks` writes. */
export function readIceLinks(header: string): IceServer[] {
  return Array.from(header.matchAll(ICE_LINK), ([, url = '', username, credential]) =>
    username && credential
      ? { url, login: { username: JSON.parse(username), credential: JSON.parse(credential) } }
      : { url },
  );
}

function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
