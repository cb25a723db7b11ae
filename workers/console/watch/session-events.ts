// The client's side of a WHEP session's events and of its layer resource.

export interface Layer {
  readonly id: string;
  /** That of its entry in a playlist. */
  readonly name?: string;
  readonly width?: number;
  readonly height?: number;
}

export interface Layers {
  /** Best first. */
  readonly active: readonly Layer[];
  readonly inactive: readonly Layer[];
  readonly current: string | null;
  readonly automatic: boolean;
}

export interface EventListener {
  onLayers(layers: Layers): void;
  onReconnect(): void;
}

const RETRY_MS = { first: 2_000, longest: 60_000 };
const REQUEST_TIMEOUT_MS = 10_000;

/**
 * Until `signal` aborts. It uses a WebSocket, since over HTTP/1.1 six event streams would leave a browser no connection
 * for anything else on this server.
 */
export function followEvents(
  session: string,
  listener: EventListener,
  signal: AbortSignal,
  retryMs = RETRY_MS.first,
): void {
  if (signal.aborted) return;
  const socket = new WebSocket(`${session.replace(/^http/, 'ws')}/events?events=layers,reconnect`);
  const close = (): void => socket.close();
  let waitMs = retryMs;
  signal.addEventListener('abort', close);
  socket.onmessage = ({ data: text }) => {
    const { event, data } = JSON.parse(text);
    waitMs = RETRY_MS.first;
    if (event === 'layers') Object.values<Layers>(data).forEach(listener.onLayers);
    if (event === 'reconnect') listener.onReconnect();
  };
  socket.onclose = () => {
    signal.removeEventListener('abort', close);
    const again = (): void => followEvents(session, listener, signal, Math.min(2 * waitMs, RETRY_MS.longest));
    setTimeout(again, waitMs * (0.5 + Math.random()));
  };
}

/** Without an id, the relay chooses. Returns whether it was done. */
export function chooseLayer(session: string, encodingId: string | undefined): Promise<boolean> {
  return fetch(`${session}/layer`, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: JSON.stringify({ encodingId }),
    signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
  }).then(
    ({ ok }) => ok,
    () => false,
  );
}
