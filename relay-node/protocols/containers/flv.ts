// FLV. H.264 and G.711 have their classic tags; the other codecs have those of Enhanced RTMP.
import { ascii, joined, type Pieces, sizeOf, uints } from '../../../shared/media/bytes.ts';
import { configOf, type TrackDescription, toMs } from '../../../shared/media/track.ts';
import { type Container, float64, OPUS_HEAD } from './container.ts';

const TAG = { audio: 8, video: 9, script: 18 } as const;
const TAG_HEADER_BYTES = 11;
const PACKET = { config: 0, frame: 1 } as const;
const AMF = { number: 0, string: 2, array: 8, end: 9 } as const;
const ENHANCED = { video: 0x80, audio: 0x90 } as const;
const AVC = 7;

interface Packet {
  readonly type: number;
  readonly keyframe: boolean;
  readonly offsetMs: number;
}

const frameType = ({ keyframe }: Packet): number => (keyframe ? 0x10 : 0x20);
const enhancedVideo = (packet: Packet, fourCc: string): Pieces => [
  uints(1, ENHANCED.video | frameType(packet) | packet.type),
  ascii(fourCc),
];

/** What comes between a tag's header and its data. */
const PREFIXES: Readonly<Record<string, (packet: Packet) => Pieces>> = {
  H264: (packet) => [uints(1, frameType(packet) | AVC, packet.type), uints(3, packet.offsetMs)],
  H265: (packet) => [...enhancedVideo(packet, 'hvc1'), uints(packet.type === PACKET.frame ? 3 : 0, packet.offsetMs)],
  VP9: (packet) => enhancedVideo(packet, 'vp09'),
  AV1: (packet) => enhancedVideo(packet, 'av01'),
  opus: ({ type }) => [uints(1, ENHANCED.audio | type), ascii('Opus')],
  PCMA: () => [uints(1, 0x72)],
  PCMU: () => [uints(1, 0x82)],
};

export const FLV: Container = {
  codecs: Object.keys(PREFIXES),
  header(tracks, ending) {
    const kinds = tracks.reduce((flags, { kind }) => flags | (kind === 'audio' ? 4 : 1), 0);
    const { width = 0, height = 0 } = tracks[0] ?? {};
    const configs = tracks.flatMap((track) => {
      const config = track.codec === 'opus' ? OPUS_HEAD : configOf(track);
      const prefix = prefixOf(track, { type: PACKET.config, keyframe: true, offsetMs: 0 });
      return config.length > 0 ? tag(TAG[track.kind], 0, prefix, config) : [];
    });
    const about = metadata({ duration: (ending?.durationMs ?? 0) / 1000, width, height });
    return [ascii('FLV'), uints(1, 1, kinds), uints(4, 9, 0), ...tag(TAG.script, 0, [], about), ...configs];
  },
  createMuxer: (tracks) => (batch) =>
    batch.flatMap((sample) => {
      const { track: place, time, compositionOffset, keyframe, data } = sample;
      const track = tracks[place];
      if (!track) return [];
      const timeMs = Math.round(toMs(tracks, place, time));
      const offsetMs = Math.round(toMs(tracks, place, time + compositionOffset)) - timeMs;
      const [before, ...stored] = tag(
        TAG[track.kind],
        timeMs,
        prefixOf(track, { type: PACKET.frame, keyframe, offsetMs }),
        data,
      );
      return { sample, before: [before], stored };
    }),
};

function prefixOf({ codec }: TrackDescription, packet: Packet): Pieces {
  return PREFIXES[codec]?.(packet) ?? [];
}

function tag(type: number, timeMs: number, prefix: Pieces, data: Uint8Array): [Uint8Array, Uint8Array, Uint8Array] {
  const size = sizeOf(prefix) + data.length;
  // The time's high byte follows its low three.
  const header = [uints(1, type), uints(3, size, timeMs), uints(1, Math.floor(timeMs / 2 ** 24)), uints(3, 0)];
  return [joined([...header, ...prefix]), data, uints(4, TAG_HEADER_BYTES + size)];
}

function metadata(values: Readonly<Record<string, number>>): Uint8Array {
  const text = (value: string): Pieces => [uints(2, value.length), ascii(value)];
  const entries = Object.entries(values);
  return joined([
    ...[uints(1, AMF.string), ...text('onMetaData'), uints(1, AMF.array), uints(4, entries.length)],
    ...entries.flatMap(([name, value]) => [...text(name), uints(1, AMF.number), float64(value)]),
    uints(3, AMF.end),
  ]);
}
