// What a server sends to its players, chunked once for them all. The results may be joined, kept and left out at will.
import { EMPTY } from '../bytes.ts';
import { type Metadata, serializeMetadata } from '../flv/metadata.ts';
import type { MediaTag } from '../flv/tag.ts';
import { chunkStandalone } from './chunk-writer.ts';
import { mediaMessage } from './media.ts';
import { MESSAGE } from './messages.ts';

/** The one message stream of every server session. */
export const SERVER_STREAM_ID = 1;

/** The time is for decoding, and is wrapped here. Empty for a tag that RTMP cannot carry. */
export function chunkMedia(tag: MediaTag, timestampMs: number): Buffer {
  const message = mediaMessage(SERVER_STREAM_ID, tag, timestampMs);
  return message ? chunkStandalone(message) : EMPTY;
}

export function chunkMetadata(metadata: Metadata): Buffer {
  const payload = serializeMetadata(metadata);
  return chunkStandalone({ type: MESSAGE.data, streamId: SERVER_STREAM_ID, timestampMs: 0, payload });
}
