// onMetaData (FLV 10.1 §E.5).
import type { MediaKind } from '../../codecs/catalog.ts';
import { uint } from '../bytes.ts';
import { type AmfObject, type AmfValue, propertiesOf } from './amf.ts';
import { parseAmf0, serializeAmf0, serializeEcmaArray } from './amf0.ts';
import { FLV_CODECS, type FlvCodec, findFlvCodec } from './tag.ts';

const ON_METADATA = 'onMetaData';
/** A publisher puts this first, to have the server keep the rest for players. */
export const SET_DATA_FRAME = '@setDataFrame';

interface TrackHint {
  readonly codec?: FlvCodec;
  readonly bitrateBps?: number;
}

/** What the sender says that it will send. Any of it may be missing or wrong; the numbers are finite and positive. */
export interface Metadata {
  readonly video?: TrackHint & { readonly width?: number; readonly height?: number; readonly frameRate?: number };
  readonly audio?: TrackHint & { readonly sampleRateHz?: number; readonly channels?: number };
}

/** Nothing for script data of another name. */
export function parseMetadata(body: Buffer): Metadata | undefined {
  const values = parseAmf0(body);
  const [name, value] = values[0] === SET_DATA_FRAME ? values.slice(1) : values;
  if (name !== ON_METADATA) return undefined;
  const said = propertiesOf(value);
  const video = {
    codec: codecOf('video', said.videocodecid),
    bitrateBps: positive(said.videodatarate, 1_000),
    width: positive(said.width),
    height: positive(said.height),
    frameRate: positive(said.framerate) ?? positive(said.fps),
  };
  const audio = {
    codec: codecOf('audio', said.audiocodecid),
    bitrateBps: positive(said.audiodatarate, 1_000),
    sampleRateHz: positive(said.audiosamplerate),
    channels: positive(said.audiochannels) ?? (typeof said.stereo === 'boolean' ? 1 + Number(said.stereo) : undefined),
  };
  return {
    video: said.videocodecid || video.width ? video : undefined,
    audio: said.audiocodecid || audio.sampleRateHz ? audio : undefined,
  };
}

export function serializeMetadata({ video, audio }: Metadata): Buffer {
  return serializeOnMetaData({
    videocodecid: video?.codec && idOf(video.codec),
    videodatarate: video?.bitrateBps && video.bitrateBps / 1_000,
    width: video?.width,
    height: video?.height,
    framerate: video?.frameRate,
    audiocodecid: audio?.codec && idOf(audio.codec),
    audiodatarate: audio?.bitrateBps && audio.bitrateBps / 1_000,
    audiosamplerate: audio?.sampleRateHz,
    audiochannels: audio?.channels,
    stereo: audio?.channels === undefined ? undefined : audio.channels > 1,
  });
}

/** Leaves out what is undefined: FFmpeg waits for a track if it sees so much as the name of its codec id. */
export function serializeOnMetaData(properties: AmfObject): Buffer {
  const known = Object.entries(properties).filter(([, value]) => value !== undefined);
  return Buffer.concat([serializeAmf0(ON_METADATA), serializeEcmaArray(Object.fromEntries(known))]);
}

/** The id may be a legacy one, or a FourCC as text or as a number. */
function codecOf(kind: MediaKind, id: AmfValue): FlvCodec | undefined {
  if (typeof id === 'string') return findFlvCodec(kind, id);
  if (typeof id !== 'number') return undefined;
  return findFlvCodec(kind, id) ?? findFlvCodec(kind, uint(4, id >>> 0).toString('latin1'));
}

function idOf(codec: FlvCodec): number {
  const { legacyId, fourCc = '' } = FLV_CODECS[codec];
  return legacyId ?? Buffer.from(fourCc).readUInt32BE();
}

function positive(value: AmfValue, scale = 1): number | undefined {
  return typeof value === 'number' && value > 0 && Number.isFinite(value * scale) ? value * scale : undefined;
}
