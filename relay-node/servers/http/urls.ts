// The relay's own URLs. They name no stream: a ticket is for one, and an admission webhook may have kept its name secret.
import type { HttpProtocol } from '../../../shared/http-play.ts';
import type { Lane } from '../../packaging/lane.ts';

/** What a viewer asks for first. */
export const ENTRY_FILES: Readonly<Record<HttpProtocol, string>> = {
  hls: 'index.m3u8',
  dash: 'index.mpd',
  flv: 'stream.flv',
};
export const CLOCK_FILE = 'clock';
/** All viewers of a lane have the same paths below it, so a CDN that leaves the query out of its key keeps one copy. */
export const SEGMENTS_FOLDER = 'segments';

const PATH = /^\/(hls|dash|flv|segments)\/([\w-]{1,64})\/([\w-]{1,64}(?:\.\w{1,8})?)$/;

export type Target = { readonly ticket: string; readonly file: string } & (
  | { readonly folder: HttpProtocol }
  | { readonly folder: typeof SEGMENTS_FOLDER; readonly laneKey: string }
);

export function readTarget(path: string, query: URLSearchParams): Target | undefined {
  const [, folder, middle = '', file = ''] = PATH.exec(path) ?? [];
  if (folder === SEGMENTS_FOLDER) return { folder, laneKey: middle, file, ticket: query.get('ticket') ?? '' };
  return folder === undefined ? undefined : { folder: folder as HttpProtocol, ticket: middle, file };
}

export function viewerUrl(
  baseUrl: string,
  protocol: HttpProtocol,
  ticket: string,
  file = ENTRY_FILES[protocol],
): string {
  return `${baseUrl}/${protocol}/${ticket}/${file}`;
}

/** From the folder of segments. */
export function segmentUri(lane: Lane, name: string, isHeader: boolean, ticket: string): string {
  return `${lane.key}/${name}.${extensionOf(lane, isHeader)}?ticket=${ticket}`;
}

export function extensionOf({ recipe }: Lane, isHeader: boolean): string {
  return isHeader ? 'mp4' : recipe.packing.extension;
}
