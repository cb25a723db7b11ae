// The edge's half of an upload. Each part is checked against its SHA-256 before R2 gets it, and each object against its
// size once it is whole. Only when both objects are stored does the relay hear that nothing more is wanted.
import { and, eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/d1';
import { PART_BYTES, type Progress, type SegmentObject } from '../../shared/recording/reports.ts';
import { sizeOfObject } from '../../shared/recording/sample-index.ts';
import { Refusal } from '../../shared/refusal.ts';
import { sha256Hex } from '../auth/secrets.ts';
import { segments, type Upload } from '../database/schema.ts';
import type { Env } from '../env.ts';
import { describeError, log } from '../log.ts';
import { retentionOf } from '../objects/retention.ts';
import { isSegment, type SegmentRow } from './catalog.ts';
import { keyOf, mediaTypeOf } from './keys.ts';
import { withSums } from './sums.ts';

const FIRST: Upload = { object: 'media', etags: [] };
/** R2's codes for an upload that no longer exists, and for parts that are not those which it has. */
const BEYOND_RESUMING = /\((10024|10025|10048)\)/;

export interface Part {
  readonly recording: string;
  readonly number: number;
  readonly object: SegmentObject;
  readonly part: number;
  readonly bytes: Uint8Array;
  readonly sha256: string | undefined;
}

export function progressOf(row: Pick<SegmentRow, 'state' | 'upload'> | undefined): Progress {
  if (row?.state !== 'closed' && row?.state !== 'open') return { wanted: null };
  const { object, etags } = row.upload ?? FIRST;
  return { wanted: { object, part: etags.length + 1 } };
}

/** A part other than the one that is wanted changes nothing. */
export async function storePart(env: Env, { recording, number, object, part, bytes, sha256 }: Part): Promise<Progress> {
  const db = drizzle(env.DB);
  const read = (): Promise<SegmentRow | undefined> =>
    db.select().from(segments).where(isSegment(recording, number)).get();
  const row = await read();
  if (!row || row.state === 'open')
    throw new Refusal('not-found', 'That segment is not indexed as closed. Report it first.');
  const { wanted } = progressOf(row);
  if (wanted?.object !== object || wanted.part !== part) return { wanted };
  const expectedBytes = Math.min(PART_BYTES, sizeOfObject(row.report, object) - PART_BYTES * (part - 1));
  if (bytes.length !== expectedBytes || (await sha256Hex(bytes)) !== sha256) {
    throw new Refusal(
      'bad-request',
      `The part is not ${expectedBytes} bytes with the SHA-256 that was given. Send it again.`,
    );
  }

  const upload = await put(env, row, bytes, sha256);
  const unchanged = and(isSegment(recording, number), eq(segments.state, 'closed'), eq(segments.bytes, row.bytes));
  const change = db
    .update(segments)
    .set(upload ? { upload } : { upload: null, state: 'stored' })
    .where(unchanged);
  await (upload ? change : db.batch(withSums(db, [recording], eq(segments.number, number), [change])));
  const latest = await read();
  // If it was deleted meanwhile, the sweep may have come before the object did.
  if (!['closed', 'stored'].includes(latest?.state ?? ''))
    await removeObjects(env, [{ ...row, upload: upload ?? null }]);
  if (!upload) await retentionOf(env).sweepSoon();
  return progressOf(latest);
}

export async function removeObjects(
  env: Env,
  rows: readonly Pick<SegmentRow, 'recording' | 'number' | 'name' | 'upload'>[],
): Promise<void> {
  for (const { upload, ...row } of rows) {
    if (!upload?.uploadId) continue;
    await env.RECORDINGS.resumeMultipartUpload(keyOf(row.recording, row, upload.object), upload.uploadId)
      .abort()
      .catch(() => {});
  }
  await env.RECORDINGS.delete(
    rows.flatMap((row) => [keyOf(row.recording, row, 'media'), keyOf(row.recording, row, 'index')]),
  );
}

/** Returns where the upload then stands, or nothing if it is done. */
async function put(env: Env, row: SegmentRow, bytes: Uint8Array, sha256: string): Promise<Upload | undefined> {
  const { object, uploadId, etags } = row.upload ?? FIRST;
  const [key, size] = [keyOf(row.recording, row, object), sizeOfObject(row.report, object)];
  const httpMetadata = { contentType: mediaTypeOf(key) };
  const after = (stored: R2Object | null): Upload | undefined => {
    if (stored?.size !== size) return { object, etags: [] };
    return object === 'media' ? { object: 'index', etags: [] } : undefined;
  };
  if (size <= PART_BYTES) return after(await env.RECORDINGS.put(key, bytes, { sha256, httpMetadata }));

  const multipart = uploadId
    ? env.RECORDINGS.resumeMultipartUpload(key, uploadId)
    : await env.RECORDINGS.createMultipartUpload(key, { httpMetadata });
  try {
    const all = [...etags, (await multipart.uploadPart(etags.length + 1, bytes)).etag];
    if (PART_BYTES * all.length < size) return { object, uploadId: multipart.uploadId, etags: all };
    return after(await multipart.complete(all.map((etag, place) => ({ partNumber: place + 1, etag }))));
  } catch (error) {
    // Nothing knows yet of one that was begun just now.
    if (!uploadId) await multipart.abort().catch(() => {});
    if (!uploadId || !BEYOND_RESUMING.test(`${error}`)) throw error;
    log('warn', 'an upload cannot be resumed, and starts over', { key, cause: describeError(error) });
    await multipart.abort().catch(() => {});
    return { object, etags: [] };
  }
}
