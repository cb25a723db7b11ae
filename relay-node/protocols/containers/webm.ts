// WebM, which is a subset of Matroska (RFC 9559), with a cluster for each batch.
import { ascii, type Pieces, sizeOf, uints } from '../../../shared/media/bytes.ts';
import { configOf, type Sample, type TrackDescription, toMs } from '../../../shared/media/track.ts';
import { type Container, type Ending, float64, type Muxed, OPUS_HEAD } from './container.ts';

// biome-ignore format: a table
const ID = {
  ebml: 0x1a45dfa3, docType: 0x4282, docTypeVersion: 0x4287, docTypeReadVersion: 0x4285, void: 0xec,
  segment: 0x18538067, seekHead: 0x114d9b74, seek: 0x4dbb, seekId: 0x53ab, seekPosition: 0x53ac,
  info: 0x1549a966, timestampScale: 0x2ad7b1, duration: 0x4489, muxingApp: 0x4d80, writingApp: 0x5741,
  tracks: 0x1654ae6b, trackEntry: 0xae, trackNumber: 0xd7, trackUid: 0x73c5, trackType: 0x83, flagLacing: 0x9c,
  codecId: 0x86, codecPrivate: 0x63a2, seekPreRoll: 0x56bb,
  video: 0xe0, pixelWidth: 0xb0, pixelHeight: 0xba, audio: 0xe1, samplingFrequency: 0xb5, channels: 0x9f,
  cluster: 0x1f43b675, timestamp: 0xe7, simpleBlock: 0xa3,
  cues: 0x1c53bb6b, cuePoint: 0xbb, cueTime: 0xb3, cueTrackPositions: 0xb7, cueTrack: 0xf7, cueClusterPosition: 0xf1,
} as const;

const CODEC_IDS: Readonly<Record<string, string>> = { VP8: 'V_VP8', VP9: 'V_VP9', AV1: 'V_AV1', opus: 'A_OPUS' };
const NANOSECONDS_PER_MS = 1_000_000;
const OPUS_PRE_ROLL_MS = 80;
const KEYFRAME = 0x80;

const PREAMBLE = element(
  ID.ebml,
  element(ID.docType, ascii('webm')),
  integer(ID.docTypeVersion, 4),
  integer(ID.docTypeReadVersion, 2),
);
/** Positions count from the end of the segment's id and its size, which has eight bytes. */
const SEGMENT_START = sizeOf(PREAMBLE) + 4 + 8;

export const WEBM: Container = {
  codecs: Object.keys(CODEC_IDS),
  header(tracks, ending) {
    // Until the file is over, what would describe its end is there as padding.
    const onceOver = (pieces: Pieces): Pieces =>
      ending ? pieces : element(ID.void, new Uint8Array(sizeOf(pieces) - 5));
    const cuesAt = (ending?.bytes ?? SEGMENT_START) - SEGMENT_START;
    const size = ending ? uints(7, cuesAt + sizeOf(cues(tracks, ending))) : new Uint8Array(7).fill(0xff);
    const toCues = element(ID.seek, element(ID.seekId, uints(4, ID.cues)), integer(ID.seekPosition, cuesAt));
    const info = element(
      ID.info,
      integer(ID.timestampScale, NANOSECONDS_PER_MS),
      [ID.muxingApp, ID.writingApp].flatMap((id) => element(id, ascii('Millrace'))),
      onceOver(element(ID.duration, float64(ending?.durationMs ?? 0))),
    );
    const entries = element(ID.tracks, tracks.flatMap(trackEntry));
    return [
      ...PREAMBLE,
      uints(4, ID.segment),
      uints(1, 1),
      size,
      ...onceOver(element(ID.seekHead, toCues)),
      ...info,
      ...entries,
    ];
  },
  createMuxer: (tracks) => (batch) => cluster(tracks, batch),
  trailer: cues,
};

function trackEntry(track: TrackDescription, place: number): Pieces {
  const { kind, codec, timescale, width = 0, height = 0 } = track;
  const particulars =
    kind === 'video'
      ? [
          ...(codec === 'AV1' ? element(ID.codecPrivate, configOf(track)) : []),
          ...element(ID.video, integer(ID.pixelWidth, width), integer(ID.pixelHeight, height)),
        ]
      : [
          ...element(ID.codecPrivate, OPUS_HEAD),
          ...integer(ID.seekPreRoll, OPUS_PRE_ROLL_MS * NANOSECONDS_PER_MS),
          ...element(ID.audio, element(ID.samplingFrequency, float64(timescale)), integer(ID.channels, 2)),
        ];
  return element(
    ID.trackEntry,
    [ID.trackNumber, ID.trackUid].flatMap((id) => integer(id, place + 1)),
    integer(ID.trackType, kind === 'video' ? 1 : 2),
    integer(ID.flagLacing, 0),
    element(ID.codecId, ascii(CODEC_IDS[codec] ?? '')),
    particulars,
  );
}

function cluster(tracks: readonly TrackDescription[], batch: readonly Sample[]): Muxed[] {
  const timeOf = ({ track, time }: Sample): number => Math.round(toMs(tracks, track, time));
  const startMs = Math.min(...batch.map(timeOf));
  const blocks = batch.map((sample): Muxed => {
    const fields = [
      uints(1, 0x81 + sample.track),
      uints(2, timeOf(sample) - startMs),
      uints(1, sample.keyframe ? KEYFRAME : 0),
    ];
    const before = [Buffer.concat([...opening(ID.simpleBlock, sizeOf(fields) + sample.data.length), ...fields])];
    return { sample, before, stored: [sample.data] };
  });
  const timestamp = integer(ID.timestamp, startMs);
  const size = blocks.reduce((sum, { before, stored }) => sum + sizeOf(before) + sizeOf(stored), sizeOf(timestamp));
  return blocks.map((block, place) =>
    place === 0 ? { ...block, before: [...opening(ID.cluster, size), ...timestamp, ...block.before] } : block,
  );
}

/** For the first track, which is the video if there is any. */
function cues(_: readonly TrackDescription[], { entries }: Ending): Pieces {
  const points = entries.map(({ timeMs, offset }) => {
    const position = element(
      ID.cueTrackPositions,
      integer(ID.cueTrack, 1),
      integer(ID.cueClusterPosition, offset - SEGMENT_START),
    );
    return Buffer.concat(element(ID.cuePoint, integer(ID.cueTime, timeMs), position));
  });
  return element(ID.cues, Buffer.concat(points));
}

function element(id: number, ...contents: (Uint8Array | Pieces)[]): Pieces {
  const pieces = contents.flat();
  return [...opening(id, sizeOf(pieces)), ...pieces];
}

/** Every size takes four bytes, so that none changes the length of what holds it. */
function opening(id: number, size: number): Pieces {
  return [uints(Math.ceil(Math.log2(id + 1) / 8), id), uints(4, 0x1000_0000 + size)];
}

function integer(id: number, value: number): Pieces {
  return element(id, uints(6, value));
}
