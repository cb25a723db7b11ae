// A playlist's entries as one reader has them, that reads one at a time.
import { DEFAULT_PLAYLIST, playlistNamed } from '../../../shared/playlists.ts';
import { Refusal } from '../../../shared/refusal.ts';
import { nowMs } from '../../net/clock.ts';
import type { Wants } from '../conversion/needs.ts';
import type { Stream } from '../stream.ts';
import { type Entry, entriesOf } from './entries.ts';
import { isInForce } from './entry-watch.ts';

/** By then a source has shown its sizes and rates. */
const MEASURING_MS = 5_000;
const MAX_ID_LENGTH = 128;

export interface Choice extends Entry {
  /** That of its video, unless an entry before it has the same. Unlike its name, this does not change with what is measured. */
  readonly id: string;
}

type Reader = Pick<Wants, 'video' | 'audio' | 'rendition' | 'playlist'>;

/**
 * Best first: those with video, or for want of any, those with sound. Nothing for a reader that no playlist governs, which
 * includes one that plays a rendition by its name.
 */
export function choicesOf(stream: Stream, { video, audio, rendition, playlist }: Reader): Choice[] | undefined {
  if (rendition || !isInForce(stream, playlist)) return undefined;
  const entries = entriesOf(stream, playlist);
  const pictures = entries.filter((entry) => video && entry.video);
  const usable = pictures.length > 0 ? pictures : entries.filter((entry) => audio && entry.audio);
  return usable.map((entry, place) => {
    const isFirst = usable.findIndex((other) => other.video?.id === entry.video?.id) === place;
    const ids = [entry.video?.id, isFirst && entry.video ? undefined : (entry.audio?.id ?? 'mute')];
    return { ...entry, id: ids.filter(Boolean).join('.').slice(-MAX_ID_LENGTH) };
  });
}

/** In the order in which a reader that has not chosen should try them: paused layers come last. */
export function byReadiness(choices: readonly Choice[]): Choice[] {
  return choices.toSorted((a, b) => Number(a.video?.isActive === false) - Number(b.video?.isActive === false));
}

/** For `selectVariants`. */
export function wantsFor({ video, audio }: Entry, wants: Wants): Wants {
  return {
    ...wants,
    video: video && wants.video,
    audio: audio && wants.audio,
    variants: { video: video?.id, audio: audio?.id },
  };
}

/** What `take` makes of the first that it does not refuse. If it refuses all, the first refusal is thrown. */
export function takeFirst<T>(choices: readonly Choice[], take: (choice: Choice) => T): T | undefined {
  let refusal: Refusal | undefined;
  for (const choice of choices) {
    try {
      return take(choice);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refusal ??= error;
    }
  }
  if (refusal) throw refusal;
  return undefined;
}

/** Throws if the playlist is gone. One that joins is also refused if it would wait in vain, unless its app lets viewers wait. */
export function requirePlayable(stream: Stream, reader: Reader, isJoining: boolean): void {
  playlistNamed(stream.playlists, reader.playlist);
  const { source, frames, policy } = stream;
  const isSettled = source && frames.tracks.length > 0 && nowMs() - source.createdAtMs > MEASURING_MS;
  if (!isJoining || !isSettled || policy.waitForPublisher || choicesOf(stream, reader)?.length !== 0) return;
  const detail = `None of the stream's tracks is in the playlist "${reader.playlist ?? DEFAULT_PLAYLIST}".`;
  throw new Refusal('no-usable-track', `${detail} Choose another, or change its names and filters.`);
}
