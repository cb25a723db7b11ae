// A clip without an end, made as it is played. Its sound is G.711, which every browser has and which needs no encoder.
import type { Reels } from '../../relay-node/files/projector.ts';
import { audioFrames, type Sample, videoFrames } from '../../relay-node/files/readers/samples.ts';
import { merge, reelOf } from '../../relay-node/files/reel.ts';
import { H264Writer } from './h264-writer.ts';
import { COLUMNS, ROWS, sceneAt } from './scene.ts';

const FRAME_RATE = 30;
const SAMPLE_RATE = 8_000;
const SOUND_MS = 20;
/** One for each landing of the ball. */
const NOTES_HZ = [392, 440, 523.25, 587.33, 659.26, 587.33, 523.25, 440];

export const DEMO_CLIP: Reels = {
  async load() {
    const picture = await reelOf(videoFrames({ id: 0, codec: 'H264' }, pictures()));
    return merge([picture, await reelOf(audioFrames({ id: 1, codec: 'PCMU' }, sounds()))]);
  },
  close() {},
};

async function* pictures(): AsyncGenerator<Sample> {
  const writer = new H264Writer(COLUMNS, ROWS);
  for (let number = 0; ; number++) {
    const seconds = number / FRAME_RATE;
    const clock = new Date(1000 * seconds).toISOString().slice(11, 19);
    const data = writer.write(sceneAt(seconds, clock), number % FRAME_RATE === 0);
    yield { data, presentMs: 1000 * seconds, durationMs: 1000 / FRAME_RATE };
  }
}

async function* sounds(): AsyncGenerator<Sample> {
  for (let presentMs = 0; ; presentMs += SOUND_MS) {
    const noteHz = NOTES_HZ[Math.floor(presentMs / 1000) % NOTES_HZ.length] ?? 0;
    const levels = Array.from({ length: (SAMPLE_RATE * SOUND_MS) / 1000 }, (_, at) => {
      const seconds = (presentMs % 1000) / 1000 + at / SAMPLE_RATE;
      return 0.25 * Math.min(1, 200 * seconds) * Math.exp(-7 * seconds) * Math.sin(2 * Math.PI * noteHz * seconds);
    });
    yield { data: Buffer.from(levels.map(muLawOf)), presentMs, durationMs: SOUND_MS };
  }
}

/** ITU-T G.711, of a level between -1 and 1: a sign, three bits of exponent and four of mantissa, all inverted. */
function muLawOf(level: number): number {
  const biased = Math.min(0x7fff, Math.round(Math.abs(level) * 0x7fff) + 0x84);
  const exponent = 24 - Math.clz32(biased);
  return ~((level < 0 ? 0x80 : 0) | (exponent << 4) | ((biased >> (exponent + 3)) & 0x0f)) & 0xff;
}
