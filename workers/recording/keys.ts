import { withSuffix } from '../../shared/recording/file-name.ts';
import type { SegmentObject } from '../../shared/recording/reports.ts';

/** Where a segment is in the bucket. A name may be used again once its file has left the relay, so the key has more. */
export function keyOf(
  recording: string,
  { number, name }: { number: number; name: string },
  object: SegmentObject,
): string {
  return object === 'media' ? withSuffix(name, `.${recording}-${number}`) : `.index/${recording}/${number}`;
}

const MEDIA_TYPES: Readonly<Record<string, string>> = {
  mp4: 'video/mp4',
  webm: 'video/webm',
  ts: 'video/mp2t',
  flv: 'video/x-flv',
};

export function mediaTypeOf(name: string): string {
  return MEDIA_TYPES[/\.(mp4|webm|ts|flv)$/.exec(name)?.[1] ?? ''] ?? 'application/octet-stream';
}
