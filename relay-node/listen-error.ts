import type { Logger } from 'pino';
import type { Listener, TurnListener } from './options.ts';

type AnyListener = Listener | TurnListener;

/** A port could not be had. `code` is the system's. */
export class ListenError extends Error {
  override readonly name = 'ListenError';
  readonly listener: AnyListener;
  readonly code: string | undefined;

  constructor(listener: AnyListener, cause: NodeJS.ErrnoException) {
    super(`Port ${listener.port} cannot be had for ${listener.protocol.toUpperCase()}: ${cause.message}`, { cause });
    this.listener = listener;
    this.code = cause.code;
  }
}

/** Opens each, and does without an optional one that cannot be had. Rejects with a `ListenError`, and then holds none. */
export async function openAll<Wanted extends AnyListener, Opened extends { close(): void }>(
  wanted: readonly Wanted[],
  open: (listener: Wanted) => Promise<Opened>,
  log: Logger,
): Promise<Map<Wanted, Opened>> {
  const opened: [Wanted, Opened][] = [];
  // A port that was asked for is not lost to one that is merely usual.
  for (const listener of wanted.toSorted((a, b) => Number(!!a.isOptional) - Number(!!b.isOptional))) {
    try {
      opened.push([listener, await open(listener)]);
    } catch (error) {
      const failure = new ListenError(listener, error as Error);
      if (!listener.isOptional) {
        for (const [, port] of opened) port.close();
        throw failure;
      }
      const { protocol } = listener;
      log.warn({ cause: failure.message }, `the relay does without ${protocol}; choose a --${protocol}-port`);
    }
  }
  return new Map(opened.sort(([a], [b]) => wanted.indexOf(a) - wanted.indexOf(b)));
}
