import type { IncomingMessage, ServerResponse } from 'node:http';
import { problemOf } from '../../../shared/problem.ts';
import type { Refusal } from '../../../shared/refusal.ts';
import type { Lane } from '../../packaging/lane.ts';

/** Authority lies in the URL, and no cookie is used, so any page may read what it can name. */
const CORS = { 'Access-Control-Allow-Origin': '*', 'Timing-Allow-Origin': '*', 'X-Content-Type-Options': 'nosniff' };
export const CACHING = { never: 'no-store', forGood: 'public, max-age=86400, immutable' } as const;

/** One request and its response, in HTTP/1.1 or HTTP/2. Once the client has gone, whatever is sent is dropped. */
export class Exchange {
  readonly method: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly request: IncomingMessage;
  /** Told of the bytes of each piece of the body. */
  onSent: (bytes: number) => void = () => {};
  readonly #response: ServerResponse;
  readonly #onOver = new Set<() => void>();
  #isOver = false;

  constructor(request: IncomingMessage, response: ServerResponse) {
    const { url = '', method = '' } = request;
    const mark = url.indexOf('?');
    this.method = method;
    this.path = mark < 0 ? url : url.slice(0, mark);
    this.query = new URLSearchParams(mark < 0 ? '' : url.slice(mark + 1));
    this.request = request;
    this.#response = response;
    response.once('close', () => this.#finish());
  }

  /** It has been sent whole, or the client has gone. */
  get isOver(): boolean {
    return this.#isOver;
  }

  /** What waits for the client to read it. */
  get queuedBytes(): number {
    return this.#response.writableLength;
  }

  whenOver(listener: () => void): void {
    this.#onOver.add(listener);
  }

  /** Resolves to whether the condition holds: as soon as it does, or when the lane closes, time is up or the client goes. */
  until(lane: Lane, condition: () => boolean, timeoutMs: number): boolean | Promise<boolean> {
    if (condition() || lane.closedFor || this.#isOver) return condition();
    return new Promise((resolve) => {
      const settle = (): void => {
        clearTimeout(timer);
        unwatch();
        this.#onOver.delete(settle);
        resolve(condition());
      };
      const timer = setTimeout(settle, timeoutMs);
      const unwatch = lane.watch(() => void ((condition() || lane.closedFor) && settle()));
      this.#onOver.add(settle);
    });
  }

  /** Text is written as it is. A buffer for each viewer's playlist would hold its memory until the collector comes. */
  send(mediaType: string, caching: string, body: string | readonly Buffer[]): void {
    const pieces = typeof body === 'string' ? [body] : body;
    const length = pieces.reduce((sum: number, piece) => sum + Buffer.byteLength(piece), 0);
    this.begin(mediaType, caching, length);
    for (const piece of pieces.slice(0, -1)) this.write(piece);
    this.end(pieces.at(-1));
  }

  /** Without a length, each write reaches the client as it is made. */
  begin(mediaType: string, caching: string, length?: number): void {
    this.#head(200, {
      'Content-Type': mediaType,
      'Cache-Control': caching,
      ...(length !== undefined && { 'Content-Length': `${length}` }),
    });
  }

  write(bytes: Buffer | string): void {
    if (this.#isOver || this.method === 'HEAD') return;
    this.onSent(bytes.length);
    this.#response.write(bytes);
  }

  end(last?: Buffer | string): void {
    if (this.#isOver) return;
    const body = this.method === 'HEAD' ? undefined : last;
    this.onSent(body?.length ?? 0);
    this.#response.end(body);
    this.#isOver = true;
  }

  sendNothing(headers: Record<string, string> = {}): void {
    this.#head(204, headers);
    this.end();
  }

  /** A body that has begun is cut off, so that no cache takes it for whole. */
  refuse(refusal: Refusal): void {
    if (this.#isOver) return;
    if (this.#response.headersSent) {
      this.abort();
      return;
    }
    const { status, headers, body } = problemOf(refusal);
    this.#head(status, { ...headers, 'Cache-Control': CACHING.never, 'Content-Length': `${Buffer.byteLength(body)}` });
    this.end(body);
  }

  abort(): void {
    this.#isOver = true;
    this.#response.destroy(new Error('cut off'));
  }

  #head(status: number, headers: Record<string, string>): void {
    if (!this.#isOver) this.#response.writeHead(status, { ...CORS, ...headers });
  }

  #finish(): void {
    this.#isOver = true;
    for (const listener of this.#onOver) listener();
    this.#onOver.clear();
  }
}
