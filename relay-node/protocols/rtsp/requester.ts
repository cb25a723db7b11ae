import { Authenticator, chooseChallenge } from './authentication.ts';
import { cseqOf, type OutgoingHeaders, PRODUCT, type RtspResponse, serializeRequest } from './message.ts';
import type { Credentials } from './url.ts';

/** The first, one with credentials, and one for a nonce that went stale. Cameras lock an account that keeps failing. */
const MAX_ATTEMPTS = 3;

export interface OutgoingRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: OutgoingHeaders;
  onResponse(response: RtspResponse, nowMs: number): void;
}

/** Numbers and signs a client's requests, and repeats one that is challenged. Only the latest can be answered. */
export class Requester {
  readonly #authenticator: Authenticator | undefined;
  readonly #write: (bytes: Buffer) => void;
  #cseq = 0;
  #pending: { readonly request: OutgoingRequest; readonly attempt: number } | undefined;

  constructor(credentials: Credentials | undefined, write: (bytes: Buffer) => void) {
    this.#authenticator = credentials && new Authenticator(credentials);
    this.#write = write;
  }

  send(request: OutgoingRequest): void {
    this.#transmit(request, 1);
  }

  receive(response: RtspResponse, nowMs: number): void {
    // Some cameras send no CSeq.
    if (!this.#pending || response.status < 200 || (cseqOf(response) ?? this.#cseq) !== this.#cseq) return;
    const { request, attempt } = this.#pending;
    this.#pending = undefined;
    if (response.status === 401 && this.#mayRepeat(response, attempt)) this.#transmit(request, attempt + 1);
    else request.onResponse(response, nowMs);
  }

  #mayRepeat(response: RtspResponse, attempt: number): boolean {
    const challenge = chooseChallenge(response.headers.get('www-authenticate') ?? []);
    if (!challenge || attempt === MAX_ATTEMPTS) return false;
    // A first attempt is repeated even if it was signed, since cameras change their nonce without calling it stale.
    const worthRepeating = attempt === 1 || (challenge.scheme === 'digest' && challenge.stale);
    return worthRepeating && (this.#authenticator?.adopt(challenge) ?? false);
  }

  #transmit(request: OutgoingRequest, attempt: number): void {
    const { method, url, headers } = request;
    this.#pending = { request, attempt };
    const Authorization = this.#authenticator?.authorization(method, url);
    this.#write(
      serializeRequest(method, url, { CSeq: ++this.#cseq, 'User-Agent': PRODUCT, Authorization, ...headers }),
    );
  }
}
