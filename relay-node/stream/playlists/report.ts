import type { PlaylistReport } from '../../../shared/playlists.ts';
import type { Stream } from '../stream.ts';
import { entriesOf } from './entries.ts';

/** What each that is configured comes to now. Nothing if none is. */
export function reportPlaylists(stream: Stream): PlaylistReport[] | undefined {
  const reports = Object.keys(stream.playlists).map((name) => ({
    name,
    entries: entriesOf(stream, name).map((entry) => ({
      name: entry.name,
      video: entry.video?.id,
      audio: entry.audio?.id,
    })),
  }));
  return reports.length > 0 ? reports : undefined;
}
