const encoder = new TextEncoder();

/** A secret that someone chose, and that is shorter than this, might be found by trying. */
const UNGUESSABLE_LENGTH = 32;

function toHex(bytes: ArrayBuffer | Uint8Array): string {
  return Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export function randomHex(bytes: number): string {
  return toHex(crypto.getRandomValues(new Uint8Array(bytes)));
}

export async function sha256Hex(data: string | Uint8Array): Promise<string> {
  return toHex(await crypto.subtle.digest('SHA-256', typeof data === 'string' ? encoder.encode(data) : data));
}

/** Compares digests, so that the time taken tells nothing of the secret's content or length. */
export async function matchesSecret(given: string | undefined, secret: string): Promise<boolean> {
  if (given === undefined) return false;
  const [a, b] = await Promise.all([sha256Hex(given), sha256Hex(secret.trim())]);
  return crypto.subtle.timingSafeEqual(encoder.encode(a), encoder.encode(b));
}

export function isGuessable(secret: string): boolean {
  return secret.trim().length < UNGUESSABLE_LENGTH;
}

export async function hmac(hash: 'SHA-1' | 'SHA-256', key: string | Uint8Array, text: string): Promise<Uint8Array> {
  const bytes = typeof key === 'string' ? encoder.encode(key) : key;
  const imported = await crypto.subtle.importKey('raw', bytes, { name: 'HMAC', hash }, false, ['sign']);
  return new Uint8Array(await crypto.subtle.sign('HMAC', imported, encoder.encode(text)));
}

export async function hmacHex(key: string, text: string): Promise<string> {
  return toHex(await hmac('SHA-256', key, text));
}

/** A prefix, an id to look up, then 128 random bits. Short, and safe as it stands in a URL or an SRT streamid. */
export async function mintSecret(prefix: string): Promise<{ id: string; secret: string; hash: string }> {
  const id = randomHex(8);
  const secret = `${prefix}${id}${randomHex(16)}`;
  return { id, secret, hash: await sha256Hex(secret) };
}

/** What to look a minted secret up by. Empty if `given` cannot be one. */
export function idOfMinted(prefix: string, given = ''): string {
  return (given.startsWith(prefix) && /^([\da-f]{16})[\da-f]{32}$/.exec(given.slice(prefix.length))?.[1]) || '';
}

export async function matchesHash(given: string, hash: string): Promise<boolean> {
  return matchesSecret(await sha256Hex(given), hash);
}
