// Segments of WebVTT, as HLS has them (RFC 8216 §3.5).
export const WEBVTT_TYPE = 'text/vtt; charset=utf-8';

const TICKS_PER_MS = 90;
/** MPEG-TS has 33 bits for a time. */
const TICKS_PER_WRAP = 2 ** 33;
/**
 * The moment at which the two clocks are compared. Any would do, but with MPEGTS:0, hls.js does not wait to learn the media's
 * time after a discontinuity, and misplaces every cue.
 */
const MAPPED_AT_MS = 3_600_000;
/** Markup, the arrow's head, and what some reader takes for a line's end or a control. JSON has escaped the rest. */
const UNSAFE = /[<>&\u007f-\u009f\u2028\u2029]/g;

/** Times are whole, and not negative. */
export interface Cue {
  readonly startMs: number;
  readonly endMs: number;
  /** One line, without markup. */
  readonly text: string;
}

export interface Span {
  readonly startMs: number;
  readonly endMs: number;
}

/** For what `JSON.stringify` gave. The result is JSON of the same value, in which WebVTT finds only text. */
export function jsonAsCueText(json: string): string {
  return json.replace(UNSAFE, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/**
 * Holds each of the cues that is shown within the span, with its whole time, so that one which crosses an edge is the same
 * in both segments and players drop the repeat. `mediaOffsetMs` is the time, in the media's segments, of the cues' 0.
 */
export function webVttSegment(cues: readonly Cue[], span: Span, mediaOffsetMs = 0): string {
  const ticks = Math.round(TICKS_PER_MS * (MAPPED_AT_MS + mediaOffsetMs));
  const mapped = ((ticks % TICKS_PER_WRAP) + TICKS_PER_WRAP) % TICKS_PER_WRAP;
  const blocks = cues
    .filter(({ startMs, endMs }) => startMs < span.endMs && endMs > span.startMs)
    .sort((a, b) => a.startMs - b.startMs)
    .map(({ startMs, endMs, text }) => `${timestampOf(startMs)} --> ${timestampOf(endMs)}\n${text}\n\n`);
  return `WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:${mapped},LOCAL:${timestampOf(MAPPED_AT_MS)}\n\n${blocks.join('')}`;
}

function timestampOf(ms: number): string {
  const digits = (value: number, length = 2): string => `${Math.floor(value)}`.padStart(length, '0');
  return `${digits(ms / 3_600_000)}:${digits((ms / 60_000) % 60)}:${digits((ms / 1000) % 60)}.${digits(ms % 1000, 3)}`;
}
