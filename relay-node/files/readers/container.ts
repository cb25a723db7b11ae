// MP4, WebM and Ogg, from the samples that the child finds in them.
import type { TrackFacts } from '../child/messages.ts';
import type { Demuxed } from '../demuxer-process.ts';
import { cutShort, damaged, FileFault, REMUX } from '../file-fault.ts';
import { type Frames, MAX_FRAME_BYTES, merge, type Reel, reelOf } from '../reel.ts';
import { type AudioCodec, audioFrames, type Sample, type VideoCodec, videoFrames } from './samples.ts';

const VIDEO = new Map<string, VideoCodec>(
  Object.entries({ avc: 'H264', hevc: 'H265', vp8: 'VP8', vp9: 'VP9', av1: 'AV1' } as const),
);
const AUDIO = new Map<string, AudioCodec>(
  Object.entries({
    aac: 'AAC',
    opus: 'opus',
    mp3: 'MP3',
    ulaw: 'PCMU',
    alaw: 'PCMA',
    ac3: 'AC3',
    eac3: 'EAC3',
  } as const),
);
/** Muxers round the length that they state. */
const MAX_SHORTFALL_MS = 1_000;

const FIRST_BOXES = ['ftyp', 'moov', 'mdat', 'wide', 'free'];
const EBML_ID = '1a45dfa3';

export function isContainer(head: Buffer): boolean {
  const isMp4 = FIRST_BOXES.includes(head.toString('latin1', 4, 8));
  return isMp4 || head.toString('hex', 0, 4) === EBML_ID || head.toString('latin1', 0, 4) === 'OggS';
}

export async function readContainer(demuxed: Demuxed): Promise<Reel> {
  const { tracks, endMs = 0 } = demuxed;
  const unusable = tracks.filter(({ kind, codec }) => !(kind === 'video' ? VIDEO : AUDIO).has(codec));
  const remark = unusable[0] && describeUnusable(unusable[0]);
  if (remark && (unusable[0]?.kind === 'video' || unusable.length === tracks.length)) throw new FileFault(remark);
  let reachedMs = 0;

  async function* samplesOf(track: number): AsyncGenerator<Sample> {
    for (let batch = await demuxed.samples(track); batch.length > 0; batch = await demuxed.samples(track)) {
      for (const { data, presentMs, durationMs } of batch) {
        if (data.length > MAX_FRAME_BYTES) throw damaged(`a frame claims ${data.length} bytes`);
        reachedMs = Math.max(reachedMs, presentMs + durationMs);
        yield { data: Buffer.from(data.buffer, data.byteOffset, data.length), presentMs, durationMs };
      }
    }
  }
  const reels: Reel[] = [];
  for (const [id, facts] of tracks.entries()) {
    const format = { ...facts, id, config: facts.config && Buffer.from(facts.config) };
    const [video, audio] = [VIDEO.get(facts.codec), AUDIO.get(facts.codec)];
    if (video) reels.push(await reelOf(videoFrames({ ...format, codec: video }, samplesOf(id))));
    if (audio) reels.push(await reelOf(audioFrames({ ...format, codec: audio }, samplesOf(id))));
  }
  const { firsts, frames } = merge(reels);
  async function* toTheEnd(): Frames {
    yield* frames;
    if (!remark && reachedMs < endMs - MAX_SHORTFALL_MS) throw cutShort(reachedMs);
  }
  return { firsts, frames: toTheEnd(), remark };
}

function describeUnusable({ kind, codec }: TrackFacts): string {
  const name = codec.replace(/[^\w /.-]/g, '?').slice(0, 32);
  return `has ${kind === 'video' ? 'a picture' : 'sound'} in ${name}, which cannot be played. ${REMUX}`;
}
