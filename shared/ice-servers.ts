import { z } from 'zod';

export interface IceServer {
  url: string;
  login?: { username: string; credential: string };
}

/** As it is configured. With `secret`, each client gets a login of its own that expires. */
export interface IceServerSetting extends IceServer {
  secret?: string;
}

export const MAX_ICE_SERVERS = 8;

const FORM =
  /^(stuns?|turns?):(?:(?:secret=(.+)|([^:@]+):(.+))@)?((?:[\w.-]+|\[[\da-f:]+\])(?::\d{1,5})?(?:\?transport=(?:udp|tcp))?)$/i;

/**
 * Reads a list of `stun:host[:port]`, `turn:user:password@host[:port][?transport=tcp]` and `turn:secret=…@host…`, separated
 * by commas or white space. A login may be percent-encoded. Errors give a position, since the text holds secrets.
 */
export function parseIceServers(list: string): IceServerSetting[] {
  const entries = list.split(/[\s,]+/).filter((entry) => entry !== '');
  if (entries.length > MAX_ICE_SERVERS) throw new Error(`at most ${MAX_ICE_SERVERS} ICE servers are allowed`);
  return entries.map((entry, index) => {
    const which = `ICE server ${index + 1}`;
    const [, scheme, secret, user, password, address] = FORM.exec(entry) ?? [];
    if (!scheme)
      throw new Error(
        `${which} is neither stun:host[:port] nor turn:LOGIN@host[:port], with user:password or secret=… as LOGIN`,
      );
    const url = `${scheme.toLowerCase()}:${address}`;
    if (url.startsWith('stun')) return { url };
    // The second is how MediaMTX marks one. Taken for a password, it would go to every client.
    const shared = secret ?? (user === 'AUTH_SECRET' ? password : undefined);
    if (shared) return { url, secret: decodeLogin(shared, which) };
    if (!user || !password)
      throw new Error(`${which} is a TURN server, so it needs user:password@ or secret=…@ before its host`);
    return { url, login: { username: decodeLogin(user, which), credential: decodeLogin(password, which) } };
  });
}

/** Text that `parseIceServers` can read. */
export const iceServerSchema = z
  .string()
  .max(8192)
  .superRefine((list, context) => {
    try {
      parseIceServers(list);
    } catch (error) {
      context.addIssue((error as Error).message);
    }
  });

function decodeLogin(text: string, which: string): string {
  const decoded = text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  if (!/^[ -~]{1,256}$/.test(decoded))
    throw new Error(`${which} needs a login of up to 256 printable ASCII characters`);
  return decoded;
}
