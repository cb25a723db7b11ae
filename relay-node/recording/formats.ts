import { FORMAT_NAMES, type FormatName } from '../../shared/recording/settings.ts';
import type { Container } from '../protocols/containers/container.ts';
import { FLV } from '../protocols/containers/flv.ts';
import { MP4 } from '../protocols/containers/mp4.ts';
import { MP4_WITH_KLV } from '../protocols/containers/mp4-with-klv.ts';
import { MPEG_TS } from '../protocols/containers/mpeg-ts.ts';
import { WEBM } from '../protocols/containers/webm.ts';

export interface Format {
  readonly container: Container;
  readonly extension: string;
  readonly segmentSeconds: number;
  /** Timestamps run on from one file to the next, so that the files can be played end to end as they are. */
  readonly isContinuous?: true;
  /** A recording is a directory of numbered files, with a playlist. */
  readonly isClip?: true;
  /** Few of its players have these, so they are converted where that can be done. */
  readonly shunnedAudio?: readonly string[];
}

const WEBRTC_AUDIO = ['opus', 'PCMU', 'PCMA'];

const FORMATS: Readonly<Record<FormatName, Format>> = {
  mp4: { container: MP4, extension: 'mp4', segmentSeconds: 60 },
  webm: { container: WEBM, extension: 'webm', segmentSeconds: 60 },
  ts: { container: MPEG_TS, extension: 'ts', segmentSeconds: 60, isContinuous: true, shunnedAudio: WEBRTC_AUDIO },
  flv: { container: FLV, extension: 'flv', segmentSeconds: 60, shunnedAudio: WEBRTC_AUDIO },
  hls: { container: MP4_WITH_KLV, extension: 'mp4', segmentSeconds: 6, isContinuous: true, isClip: true },
};

/** Nothing for a name from a later release. */
export function formatNamed(name: string): Format | undefined {
  return Object.hasOwn(FORMATS, name) ? FORMATS[name as FormatName] : undefined;
}

export function isHeldByAnyFormat(codec: string): boolean {
  return FORMAT_NAMES.some((name) => holds(name, codec));
}

function holds(name: string, codec: string): boolean {
  return formatNamed(name)?.container.codecs.includes(codec) ?? false;
}

/** Why the format will not do for these codecs, if it will not. */
export function misfitOf(name: string, codecs: readonly string[]): string | undefined {
  const unheld = [...new Set(codecs)].filter((codec) => !holds(name, codec));
  if (unheld.length === 0) return undefined;
  const others = FORMAT_NAMES.filter((other) => codecs.every((codec) => holds(other, codec)));
  const advice =
    others.length > 0 ? `These can hold the stream: ${others.join(', ')}.` : 'No format can hold the whole stream.';
  return `The format ${name} cannot hold ${unheld.join(' or ')}. ${advice}`;
}
