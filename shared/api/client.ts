// A typed client of the API. It needs only `fetch`, so it runs in Node, in browsers and in Workers.
import type { z } from 'zod';
import type { ServerEvent } from '../events.ts';
import type { Page } from '../paging.ts';
import { API_PATH, type Operation, pathParamsOf } from './operation.ts';
import { type AllOperations, OPERATIONS, type OperationName, type ResultOf } from './operations.ts';

export type { ConfigDocument } from '../config/schema.ts';
export type { ServerEvent } from '../events.ts';
export type { Page } from '../paging.ts';
export type { Tagged } from './operations.ts';

const DEFAULT_TIMEOUT_MS = 30_000;
const RECONNECT_MS = 1_000;

export interface ClientOptions {
  /** The edge's address, such as `http://127.0.0.1:8787`. */
  readonly url: string;
  readonly key: string;
  /** For each call. It does not apply to following events, nor to a download. */
  readonly timeoutMs?: number;
}

type InputOf<Op> = (Op extends { params: infer Schema } ? z.input<Schema> : unknown) &
  (Op extends { body: infer Schema } ? { body: z.input<Schema> } : unknown) &
  (Op extends { tagged: true } ? { ifMatch?: string } : unknown) &
  (Op extends { isMedia: true } ? { range?: string } : unknown) & { signal?: AbortSignal };

type Call<Op> =
  Record<never, never> extends InputOf<Op>
    ? (input?: InputOf<Op>) => Promise<ResultOf<Op>>
    : (input: InputOf<Op>) => Promise<ResultOf<Op>>;

/** One method for each `operationId` of the OpenAPI document. It takes the parameters by name, and `body`. */
export type Client = { readonly [Name in OperationName]: Call<AllOperations[Name]> };

/** The server said no. The message is the problem's detail. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly status: number;
  readonly code: string;

  constructor(status: number, { code = '', detail }: { code?: string; detail?: string }) {
    super(detail ?? `The server answered ${status}, and not as Millrace would.`);
    this.status = status;
    this.code = code;
  }
}

interface Input {
  readonly body?: unknown;
  readonly ifMatch?: string;
  readonly range?: string;
  readonly signal?: AbortSignal;
}

export function createClient(options: ClientOptions): Client {
  const calls = Object.entries(OPERATIONS).map(([name, operation]) => [
    name,
    (input: Input = {}) => call(options, operation, input),
  ]);
  return Object.fromEntries(calls) as Client;
}

/** Every item of a list, page after page: `everyItem(client.listTokens, { state: 'active' })`. */
export async function* everyItem<Query extends { cursor?: string }, Item>(
  list: (query?: Query) => Promise<Page<Item>>,
  query?: NoInfer<Query>,
): AsyncGenerator<Item> {
  for (let cursor: string | null | undefined = query?.cursor; cursor !== null; ) {
    const page: Page<Item> = await list({ ...query, cursor } as Query);
    yield* page.items;
    cursor = page.next;
  }
}

/**
 * Every event from now on, or from `after`. Once it has connected, it connects again after any break and carries on
 * where it was, until the signal aborts or the key is refused. Pass a `position` as `after` to do that across runs.
 */
export async function* readEvents(
  client: Client,
  query: Parameters<Client['followEvents']>[0] = {},
): AsyncGenerator<{ position: number; event: ServerEvent }> {
  let { after } = query;
  for (let isFirst = true; !query.signal?.aborted; isFirst = false) {
    if (!isFirst) await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
    const response = await client.followEvents({ ...query, after }).catch((error: unknown) => {
      if (isFirst || (error instanceof ApiError && error.status < 500)) throw error;
    });
    for await (const message of messagesIn(response?.body)) {
      const [, position, data] = /^id: (\d+)\n(?:event: .*\ndata: ([\s\S]*))?/.exec(message) ?? [];
      if (position) after = Number(position);
      if (data) yield { position: Number(position), event: JSON.parse(data) };
    }
  }
}

/** Ends quietly if the connection breaks. */
async function* messagesIn(body: Response['body'] | undefined): AsyncGenerator<string> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  const read = async (): Promise<string | undefined> => (await reader?.read().catch(() => undefined))?.value;
  let unread = '';
  try {
    for (let text = await read(); text !== undefined; text = await read()) {
      const messages = (unread + text).split('\n\n');
      unread = messages.pop() ?? '';
      yield* messages;
    }
  } finally {
    await reader?.cancel().catch(() => {});
  }
}

async function call(options: ClientOptions, operation: Operation, input: Input): Promise<unknown> {
  const { body, ifMatch, range, signal, ...params } = input;
  const endless = operation.produces === 'text/event-stream' || operation.isMedia;
  const timeout = endless ? undefined : AbortSignal.timeout(options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
  const response = await fetch(urlOf(options.url, operation, params), {
    method: operation.method,
    headers: {
      Authorization: `Bearer ${options.key}`,
      ...(operation.body && { 'Content-Type': 'application/json' }),
      ...(ifMatch && { 'If-Match': ifMatch }),
      ...(range && { Range: range }),
    },
    body: JSON.stringify(body),
    signal: AbortSignal.any([signal ?? [], timeout ?? []].flat()),
  });
  if (response.ok && !operation.result) return operation.produces ? response : undefined;
  const value: unknown = await response.json().catch(() => undefined);
  if (!response.ok || value === undefined) throw new ApiError(response.status, value ?? {});
  return operation.tagged ? { value, etag: response.headers.get('ETag') } : value;
}

function urlOf(base: string, operation: Operation, params: Record<string, unknown>): URL {
  const inPath = pathParamsOf(operation.path);
  const path = operation.path.replace(/\{(\w+)\}/g, (_, name: string) => {
    const segment = encodeURIComponent(String(params[name] ?? ''));
    // Each of these would lead to another route.
    if (['', '.', '..'].includes(segment))
      throw new ApiError(400, { code: 'bad-request', detail: `"${name}" is missing.` });
    return segment;
  });
  const url = new URL(API_PATH + path, base);
  // Only its own, so that a whole token or key can be passed for its id without its secret going into the URL.
  for (const name of Object.keys(operation.params?.shape ?? {})) {
    if (params[name] !== undefined && !inPath.includes(name)) url.searchParams.set(name, String(params[name]));
  }
  return url;
}
