// The Delivery Directives of a request for a Media Playlist (RFC 8216bis §6.2.5).
import { MalformedError } from '../malformed.ts';
import type { Segment, Timing } from '../segments.ts';

/** A request may be for so many segments after the last, and so many seconds of parts, but no fewer than three. */
const MAX_ADVANCE = { segments: 2, partsMs: 3_000, parts: 3 } as const;

/** A segment as a whole, or one of its parts. */
export interface Position {
  readonly number: number;
  readonly part?: number | undefined;
}

export interface Directives {
  /** The reply is held until the playlist has this. */
  readonly awaited: Position | undefined;
  readonly skips: boolean;
}

/** Throws `MalformedError` for those that the server must refuse at once. */
export function readDirectives(query: URLSearchParams, segments: readonly Segment[], timing: Timing): Directives {
  const [number, part] = ['_HLS_msn', '_HLS_part'].map((name) => {
    const text = query.get(name);
    if (text !== null && !/^\d{1,15}$/.test(text)) throw new MalformedError(`${name} must be a whole number`);
    return text === null ? undefined : Number(text);
  });
  if (number === undefined && part !== undefined) throw new MalformedError('_HLS_part needs _HLS_msn');
  const awaited = number === undefined ? undefined : { number, part };
  if (awaited && isTooFarAhead(awaited, segments, timing))
    throw new MalformedError('_HLS_msn or _HLS_part is too far ahead of the playlist');
  return { awaited, skips: ['YES', 'v2'].includes(query.get('_HLS_skip') ?? '') };
}

/** A part beyond the end of its segment stands for the first of the next. */
export function hasReached(segments: readonly Segment[], { number, part }: Position): boolean {
  const last = segments.findLast(({ isWhole, parts }) => (part === undefined ? isWhole : parts.length > 0));
  return !!last && (last.number > number || (last.number === number && last.parts.length > (part ?? 0)));
}

function isTooFarAhead({ number, part = 0 }: Position, segments: readonly Segment[], { partMs }: Timing): boolean {
  const last = segments.findLast(({ parts }) => parts.length > 0);
  const lastNumber = last?.number ?? 0;
  if (number < lastNumber) return false;
  const partsAhead = part + 1 - (number === lastNumber ? (last?.parts.length ?? 0) : 0);
  return (
    number > lastNumber + MAX_ADVANCE.segments || partsAhead > Math.max(MAX_ADVANCE.parts, MAX_ADVANCE.partsMs / partMs)
  );
}
