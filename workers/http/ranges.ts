// Files that are made as they are sent, whole or in part (RFC 9110 §14).
import type { Context } from 'hono';
import { Refusal } from '../../shared/refusal.ts';
import { describeError, log } from '../log.ts';
import { problemResponse } from './problem.ts';

export interface ServedFile {
  readonly name: string;
  readonly type: string;
  readonly size: number;
  readonly etag: string;
  /** A range of it may not fit what an earlier request got, so it is given only with `If-Range`. */
  readonly mayChange?: boolean;
  /** It may give more than `length`. */
  readFrom(offset: number, length: number): AsyncGenerator<Uint8Array>;
}

export async function serveFile(c: Context, file: ServedFile): Promise<Response> {
  const { name, type, size, etag, mayChange, readFrom } = file;
  const expected = c.req.header('If-Range');
  const isSameFile = expected === undefined ? !mayChange : expected === `"${etag}"`;
  const range = isSameFile ? rangeIn(c.req.header('Range'), size) : undefined;
  const [start, end] = range ?? [0, size];
  if (start >= end) {
    const response = problemResponse(
      new Refusal('bad-range', `The file has ${size} bytes. Ask for a range within them.`),
    );
    response.headers.set('Content-Range', `bytes */${size}`);
    return response;
  }
  const headers = {
    'Content-Type': type,
    'Content-Length': `${end - start}`,
    'Content-Disposition': `inline; filename="${name.replace(/[^\w.-]/g, '_')}"`,
    'Accept-Ranges': 'bytes',
    'Cache-Control': 'no-store',
    ETag: `"${etag}"`,
    ...(range && { 'Content-Range': `bytes ${start}-${end - 1}/${size}` }),
  };
  const body = c.req.raw.method === 'HEAD' ? null : await streamOf(readFrom(start, end - start), end - start);
  return new Response(body, { status: range ? 206 : 200, headers });
}

/**
 * The first chunk is read before this resolves, so that most failures can still be answered as problems. A later one
 * breaks the connection, which a client cannot mistake for the end.
 */
export async function streamOf(chunks: AsyncGenerator<Uint8Array>, length?: number): Promise<ReadableStream> {
  const first = await chunks.next();
  const { readable, writable } = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  void pour(first, chunks, writable.getWriter(), length ?? Number.POSITIVE_INFINITY);
  return readable;
}

async function pour(
  first: IteratorResult<Uint8Array>,
  rest: AsyncGenerator<Uint8Array>,
  writer: WritableStreamDefaultWriter,
  length: number,
): Promise<void> {
  let isReading = false;
  try {
    for (let next = first, unsent = length; !next.done; ) {
      await writer.write(next.value.subarray(0, unsent));
      unsent -= next.value.length;
      if (unsent <= 0) break;
      isReading = true;
      next = await rest.next();
      isReading = false;
    }
    await writer.close();
  } catch (error) {
    // Otherwise the client has merely left, as a player does whenever it seeks.
    if (isReading) log('warn', 'a recording could not be sent to its end', { cause: describeError(error) });
    await writer.abort(error).catch(() => {});
  } finally {
    await rest.return(undefined);
  }
}

/** Nothing for a header that is malformed or names several ranges, to which the answer is the whole file. */
function rangeIn(header: string | undefined, size: number): [start: number, end: number] | undefined {
  const [, first, last] = /^bytes=(\d{0,16})-(\d{0,16})$/i.exec(header?.trim() ?? '') ?? [];
  if (!first) return last ? [Math.max(0, size - Number(last)), size] : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
}
