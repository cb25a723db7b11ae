import type { Env } from '../env.ts';
import type { ServedFile } from '../http/ranges.ts';
import type { RecordingRow } from '../recording/catalog.ts';
import { mediaTypeOf } from '../recording/keys.ts';
import { bytesOf, requireReachable } from './reading.ts';
import { selectSegment } from './selection.ts';

/** One segment as it was written, or as far as it has been. */
export async function storedFileOf(env: Env, recording: RecordingRow, number: number): Promise<ServedFile> {
  const segment = await selectSegment(env, recording, number);
  requireReachable(segment);
  const { name, bytes, state } = segment;
  return {
    name: name.slice(name.lastIndexOf('/') + 1),
    type: mediaTypeOf(name),
    size: bytes,
    etag: `${recording.id}-${number}-${state}-${bytes}`,
    readFrom: (offset, length) => bytesOf(env, segment, 'media', offset, length),
  };
}
