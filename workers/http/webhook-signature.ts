import { BASE64_SECRET } from '../../shared/config/values.ts';
import { hmac } from '../auth/secrets.ts';

/** The headers of the Standard Webhooks specification, which has libraries to check them in most languages. */
export async function signatureHeaders(secret: string, id: string, body: string): Promise<Record<string, string>> {
  const encoded = BASE64_SECRET.exec(secret)?.[1];
  const key = encoded ? Uint8Array.from(atob(encoded), (byte) => byte.charCodeAt(0)) : secret;
  const timestamp = `${Math.floor(Date.now() / 1000)}`;
  const signature = btoa(String.fromCharCode(...(await hmac('SHA-256', key, `${id}.${timestamp}.${body}`))));
  return { 'Webhook-Id': id, 'Webhook-Timestamp': timestamp, 'Webhook-Signature': `v1,${signature}` };
}
