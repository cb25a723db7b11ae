// Follows the edge to the relay, as a player of HLS does. WebRTC can do without, so a fault is only a warning.
import { type Finding, ok, warn } from './finding.ts';

const STEP = 'HLS';
const TIMEOUT_MS = 5_000;

/** `url` is the edge's. The session that this opens is ended by the one request to the relay. */
export async function tryHttpPort(url: URL, token: string): Promise<Finding> {
  const headers = { Authorization: `Bearer ${token}` };
  const admitted = await fetch(url, { headers, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) });
  const location = URL.parse(admitted.headers.get('Location') ?? '');
  if (!location) {
    const { detail = `It answered ${admitted.status}.` } = (await admitted.json().catch(() => ({}))) as {
      detail?: string;
    };
    return warn(STEP, detail, 'Until that is mended, HLS, DASH and FLV do not play.');
  }
  const { origin, protocol } = location;
  const reply = await fetch(location, { method: 'DELETE', signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    () => undefined,
  );
  if (reply?.status !== 204) {
    const how = reply ? `answers ${reply.status}` : 'does not answer, or has a certificate that is not trusted';
    return warn(STEP, `${origin} ${how}.`, "Open that port, or correct the relay's --http-url.");
  }
  if (url.protocol === 'https:' && protocol === 'http:')
    return warn(
      STEP,
      `${origin} answers, but pages on HTTPS may not use it.`,
      'Give the relay --tls-cert, or --http-url.',
    );
  return ok(STEP, `${origin} answers, for DASH and FLV too.`);
}
