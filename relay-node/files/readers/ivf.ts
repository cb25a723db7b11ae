// IVF: a header of 32 bytes, and then each frame after its length and its time.
import { cutShort, damaged, FileFault, REMUX } from '../file-fault.ts';
import type { MediaFile } from '../media-file.ts';
import { MAX_FRAME_BYTES, type Reel, reelOf } from '../reel.ts';
import { type Sample, type VideoCodec, videoFrames } from './samples.ts';

const HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 12;
const PIECE_BYTES = 128 * 1024;
const CODECS = new Map<string, VideoCodec>([
  ['VP80', 'VP8'],
  ['VP90', 'VP9'],
  ['AV01', 'AV1'],
]);

export async function readIvf(file: MediaFile): Promise<Reel> {
  const header = await file.read(0, HEADER_BYTES);
  if (header.length < HEADER_BYTES) throw cutShort(0);
  const fourCc = header.toString('latin1', 8, 12);
  const codec = CODECS.get(fourCc.toUpperCase());
  if (!codec) throw new FileFault(`has a picture in "${fourCc.replace(/\W/g, '?')}", which cannot be played. ${REMUX}`);
  const tickMs = (1000 * header.readUInt32LE(20)) / header.readUInt32LE(16);
  if (!(tickMs > 0 && Number.isFinite(tickMs))) throw damaged('its time base is zero');
  return reelOf(videoFrames({ id: 0, codec }, samplesIn(file, Math.max(HEADER_BYTES, header.readUInt16LE(6)), tickMs)));
}

/** The header's count of frames is not used, since a writer that cannot seek leaves it wrong. */
async function* samplesIn(file: MediaFile, start: number, tickMs: number): AsyncGenerator<Sample> {
  let at = start;
  let piece: Buffer = Buffer.alloc(0);
  let presentMs = 0;
  async function take(count: number): Promise<Buffer> {
    if (piece.length < count) piece = await file.read(at, at + Math.max(count, PIECE_BYTES));
    if (piece.length < count) throw cutShort(presentMs);
    const taken = piece.subarray(0, count);
    piece = piece.subarray(count);
    at += count;
    return taken;
  }
  while (at < file.size) {
    const header = await take(FRAME_HEADER_BYTES);
    const length = header.readUInt32LE(0);
    if (length > MAX_FRAME_BYTES) throw damaged(`a frame claims ${length} bytes`);
    const data = await take(length);
    presentMs = Number(header.readBigInt64LE(4)) * tickMs;
    yield { data, presentMs, durationMs: 0 };
  }
}
