/** Why an attempt failed, or a session ended. The message is for the viewer. */
export class Failure extends Error {
  /** The server's, if it was the server that refused. */
  readonly reason: string;
  /** Trying again cannot help. */
  readonly isFinal: boolean;

  constructor(detail: string, reason = '', isFinal = false) {
    super(detail);
    this.reason = reason;
    this.isFinal = isFinal;
  }
}

export interface Interruption {
  readonly state: 'retrying' | 'refused';
  readonly reason: string;
  readonly detail: string;
}

const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 3_000;

/**
 * Makes one attempt after another, until `signal` aborts or one fails for good. An attempt returns or throws why it
 * ended. The pauses grow until one calls `onSuccess`.
 */
export async function keepTrying(
  attempt: (onSuccess: () => void) => Promise<Failure>,
  onInterruption: (interruption: Interruption) => void,
  signal: AbortSignal,
): Promise<void> {
  let retryMs = FIRST_RETRY_MS;
  const onSuccess = (): void => {
    retryMs = FIRST_RETRY_MS;
  };
  while (!signal.aborted) {
    const error = await attempt(onSuccess).catch((thrown: Error) => thrown);
    if (signal.aborted) return;
    const { reason, isFinal, message } = error instanceof Failure ? error : new Failure(error.message);
    onInterruption({ state: isFinal ? 'refused' : 'retrying', reason, detail: message });
    if (isFinal) return;
    await new Promise((resolve) => setTimeout(resolve, retryMs * (0.75 + Math.random() / 2)));
    retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
  }
}
