const encoder = new TextEncoder();

function toHex(bytes: ArrayBuffer | Uint8Array): string {
  return Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export function randomHex(bytes: number): string {
  return toHex(crypto.getRandomValues(new Uint8Array(bytes)));
}

export async function sha256Hex(text: string): Promise<string> {
  return toHex(await crypto.subtle.digest('SHA-256', encoder.encode(text)));
}

/** Compares digests, so that the time taken tells nothing of the secret's content or length. */
export async function matchesSecret(given: string | undefined, secret: string): Promise<boolean> {
  if (given === undefined) return false;
  const [a, b] = await Promise.all([sha256Hex(given), sha256Hex(secret.trim())]);
  return crypto.subtle.timingSafeEqual(encoder.encode(a), encoder.encode(b));
}

export async function hmacHex(key: string, text: string): Promise<string> {
  const algorithm = { name: 'HMAC', hash: 'SHA-256' };
  const imported = await crypto.subtle.importKey('raw', encoder.encode(key), algorithm, false, ['sign']);
  return toHex(await crypto.subtle.sign('HMAC', imported, encoder.encode(text)));
}
