// Publishers for the proofs of channels, and a look at what a channel makes of them.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { findTool } from '../../../scripts/test-tools.ts';
import { splitPath } from '../../../shared/stream-path.ts';
import { ffmpeg } from '../../harness/clips.ts';
import { examine, FLASH_AND_BEEP } from '../../harness/flash-and-beep.ts';
import { run, temporaryDirectory } from '../../harness/process.ts';

export const [LARGE, SMALL] = ['320x180', '160x96'];
/** The numbers in the picture start over after this many. */
const CLIP_FRAMES = 960;
export const OPEN = { publish: { access: 'open' }, play: { access: 'open' } };

const directory = temporaryDirectory();
const clipOf = (size) => join(directory.path, `${size}.mp4`);
beforeAll(() => {
  const encoding = `-t ${CLIP_FRAMES / 30} -c:v libx264 -preset ultrafast -g 30 -c:a aac -aac_coder fast`;
  for (const size of [LARGE, SMALL]) ffmpeg([...FLASH_AND_BEEP, `-s ${size} ${encoding}`, [clipOf(size)]]);
});
afterAll(directory.remove);

/** One FFmpeg, which sends the same moments in each size to its RTMP URL. */
export function encoder(urlsBySize) {
  const outputs = Object.entries(urlsBySize);
  const sender = run(findTool('ffmpeg'), [
    ...['-nostdin', '-v', 'error'],
    ...outputs.flatMap(([size]) => ['-re', '-stream_loop', '-1', '-i', clipOf(size)]),
    ...outputs.flatMap(([, url], input) => ['-map', `${input}`, '-c', 'copy', '-f', 'flv', url]),
  ]);
  onTestFinished(() => sender.stop('SIGKILL'));
  return sender;
}

export function channelAt({ client }, path) {
  const { stream: name, ...app } = splitPath(path);
  const info = async () => (await client.listChannels({ path })).items[0];
  const remove = () => client.deleteChannel({ ...app, name, ifMatch: '*' });
  onTestFinished(async () => void ((await info()) && (await remove())));
  return {
    path,
    info,
    put: async (body) => client.putChannel({ ...app, name, body, ifMatch: (await info())?.etag }),
    remove,
    /** Its own state, and then that of each track. */
    async states() {
      const { state, tracks } = await info();
      return [state, ...tracks.map((track) => track.state)].join(' ');
    },
  };
}

export const track = (name, stream, kind, more) => ({ name, stream, kind, ...more });

export const watch = (url, seconds = 3) =>
  examine(url, `-start_at_zero -analyzeduration 1000000 -t ${seconds}`.split(' '));

/** Every picture decodes, at this size, and none is missing. Sound is this near to its picture. */
export function expectWhole({ complaints, numbers, sizes, lagsMs }, size, toleranceMs = 40) {
  expect([complaints, sizes]).toEqual([[], [size]]);
  const jumps = numbers.flatMap((number, at) =>
    number === (numbers[at - 1] + 1) % CLIP_FRAMES ? [] : [[numbers[at - 1], number]],
  );
  expect([numbers.length >= 45, jumps.slice(1)]).toEqual([true, []]);
  expect(lagsMs.length).toBeGreaterThan(0);
  expect(lagsMs.filter((lagMs) => !(Math.abs(lagMs) <= toleranceMs))).toEqual([]);
}
