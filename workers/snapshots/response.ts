import type { App } from '../../shared/config/app.ts';
import { renditionByKey, renditionNamed } from '../../shared/config/streams.ts';
import type { Params } from '../../shared/link.ts';
import { unwrap } from '../../shared/refusal.ts';
import { JPEG_TYPE } from '../../shared/snapshots.ts';
import { joinPath, type StreamAddress } from '../../shared/stream-path.ts';
import type { Env } from '../env.ts';
import type { Snapshot } from './album.ts';

/** Only the client may keep it, since it was admitted and the next one may not be. Throws a `Refusal`. */
export async function snapshotResponse(env: Env, params: Params<'stream.snapshot'>): Promise<Response> {
  const { jpeg, capturedAtMs, expiresAtMs } = unwrap<Snapshot>(
    await env.STREAMS.getByName(params.path).snapshot(params),
  );
  const headers = {
    'Content-Type': JPEG_TYPE,
    'Last-Modified': new Date(capturedAtMs).toUTCString(),
    'Cache-Control': `private, max-age=${Math.max(0, Math.floor((expiresAtMs - Date.now()) / 1000))}`,
  };
  return new Response(jpeg, { headers });
}

/** For a request with a key. A viewer's admission does the same. */
export function subjectOf(app: App | undefined, address: StreamAddress): Omit<Params<'stream.snapshot'>, 'width'> {
  const named = app && renditionNamed(app, address.stream);
  return {
    path: joinPath({ ...address, stream: named?.parent ?? address.stream }),
    rendition: app && renditionByKey(app, named?.key),
  };
}
