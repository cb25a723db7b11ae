// The Session and RTP-Info headers (RFC 2326 §12.37, §12.33).
import { SEQUENCE_RANGE, TIMESTAMP_RANGE } from '../wrapping.ts';
import { MAX_SECTIONS } from './description.ts';

export const DEFAULT_SESSION_TIMEOUT_MS = 60_000;
const MAX_SESSION_ID_LENGTH = 256;

export interface SessionHeader {
  readonly id: string;
  readonly timeoutMs: number;
}

/** Where a track stands when playing starts. */
export interface RtpPosition {
  readonly sequenceNumber?: number | undefined;
  readonly timestamp?: number | undefined;
}

export interface RtpInfo extends RtpPosition {
  readonly url: string;
}

export function parseSession(header: string): SessionHeader | undefined {
  const id = header.split(';', 1).join().trim();
  if (!/^[ -~]+$/.test(id) || id.length > MAX_SESSION_ID_LENGTH) return undefined;
  const seconds = Number(/; *timeout *= *(\d{1,9})/i.exec(header)?.[1]);
  return { id, timeoutMs: seconds > 0 ? 1_000 * seconds : DEFAULT_SESSION_TIMEOUT_MS };
}

export function serializeSession({ id, timeoutMs }: SessionHeader): string {
  return `${id};timeout=${timeoutMs / 1_000}`;
}

/** A URL may itself hold commas and semicolons, so only those before a known name divide. */
export function parseRtpInfo(header: string): RtpInfo[] {
  return header.split(/,(?= *url=)/i, MAX_SECTIONS).flatMap((entry) => {
    const [first = '', ...parameters] = entry.split(/;(?= *(?:seq|rtptime|ssrc)=)/i).map((part) => part.trim());
    if (!/^url=/i.test(first)) return [];
    const numberAt = (pattern: RegExp, range: number): number | undefined =>
      parameters.map((parameter) => Number(pattern.exec(parameter)?.[1])).find((value) => value < range);
    return {
      url: first.slice('url='.length),
      sequenceNumber: numberAt(/^seq=(\d+)/i, SEQUENCE_RANGE),
      timestamp: numberAt(/^rtptime=(\d+)/i, TIMESTAMP_RANGE),
    };
  });
}

/** Nothing if no position is known: the grammar has no entry without one. */
export function serializeRtpInfo(entries: readonly RtpInfo[]): string | undefined {
  const written = entries.flatMap(({ url, sequenceNumber, timestamp }) => {
    const seq = sequenceNumber === undefined ? '' : `;seq=${sequenceNumber}`;
    const rtptime = timestamp === undefined ? '' : `;rtptime=${timestamp}`;
    return seq || rtptime ? `url=${url}${seq}${rtptime}` : [];
  });
  return written.join(',') || undefined;
}
