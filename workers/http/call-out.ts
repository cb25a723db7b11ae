// Requests to addresses from the configuration.
import { readAtMost } from './body.ts';

const MAX_REPLY_BYTES = 256 * 1024;

/** Its message completes a sentence about the server that was called, and never holds the URL, which may be secret. */
export class CallFailure extends Error {
  /** Absent if there was no answer. */
  readonly status: number | undefined;

  constructor(how: string, status?: number) {
    super(how);
    this.status = status;
  }
}

export interface Call {
  /** For the whole exchange. */
  readonly timeoutMs: number;
  /** JSON to POST. Without it, the request is a GET. */
  readonly body?: string;
  readonly headers?: Record<string, string>;
  /** The status alone is the answer. */
  readonly ignoreReply?: boolean;
}

/** The text of a 2xx reply. Redirects are not followed, so a signed request goes only where it was meant to. */
export async function callOut(url: string, { timeoutMs, body, headers, ignoreReply }: Call): Promise<string> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), timeoutMs);
  try {
    const response = await fetch(url, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { 'User-Agent': 'Millrace', ...(body && { 'Content-Type': 'application/json' }), ...headers },
      body,
      redirect: 'manual',
      signal: deadline.signal,
    });
    if (response.ok && !ignoreReply) return await readReply(response);
    await response.body?.cancel();
    if (response.ok) return '';
    throw new CallFailure(`answered ${response.status}`, response.status);
  } catch (error) {
    if (error instanceof CallFailure) throw error;
    throw new CallFailure(deadline.signal.aborted ? `did not answer within ${timeoutMs} ms` : 'could not be reached');
  } finally {
    clearTimeout(timer);
  }
}

async function readReply({ body }: Response): Promise<string> {
  const text = await readAtMost(body, MAX_REPLY_BYTES);
  if (text === undefined) throw new CallFailure(`answered with over ${MAX_REPLY_BYTES} bytes`);
  return text;
}
