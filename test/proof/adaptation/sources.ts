import { onTestFinished } from 'vitest';
import { publishLikeObs } from '../../clients/obs-like.ts';
import { annexBFrames, FRAME_RATE, opusPackets } from '../../harness/clips.ts';

const SECONDS = 16;
const clips = new Map();

/** H.264 at a constant bitrate, whose pictures show their numbers. Those start over after `FRAMES`. */
export const FRAMES = SECONDS * FRAME_RATE;
export function clipOf(size, kbps, keyframeSeconds) {
  const rate = `-b:v ${kbps}k -maxrate ${kbps}k -bufsize ${kbps / 2}k`;
  const options = `-profile:v baseline ${rate} -g ${keyframeSeconds * FRAME_RATE} -sc_threshold 0`;
  if (!clips.has(size + options)) clips.set(size + options, annexBFrames('H264', { seconds: SECONDS, size, options }));
  return (number) => clips.get(size + options)[number % FRAMES];
}

/** It ignores requests for keyframes. */
export async function publishEncoded(stream, media) {
  const publisher = await publishLikeObs(stream.whip, { opus: opusPackets(), ...media });
  onTestFinished(() => publisher.close());
  return publisher;
}
