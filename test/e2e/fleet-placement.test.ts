// Several relays behind one edge: where sessions go, and how streams get there.
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { findTool } from '../../scripts/test-tools.ts';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { ffmpeg } from '../harness/clips.ts';
import { examine, FLASH_AND_BEEP, upTo } from '../harness/flash-and-beep.ts';
import { startFleet } from '../harness/fleet.ts';
import { scratch } from '../harness/per-test.ts';
import { expectToHear, saying, watchProbe } from '../harness/probes.ts';
import { run } from '../harness/process.ts';
import { commandLineOf, processTree } from '../harness/process-tree.ts';
import { recorded } from '../harness/recordings.ts';

test('a burst of viewers fills every relay exactly, the rest get 503, and idle copies are pruned', async () => {
  const fleet = await startFleet(Object.fromEntries(['a', 'b', 'c'].map((id) => [id, '--max-sessions 7'])));
  const stream = await fleet.newStream();
  await saying(stream, 'host');
  const viewers = await Promise.all(upTo(20).map(() => watchProbe(stream)));
  await expectToHear('host', ...viewers);
  expect(Object.values(await fleet.relays()).map(({ sessions }) => sessions)).toEqual([7, 7, 7]);
  await expect.poll(async () => (await fleet.api(`/streams/${stream.path}`)).viewers).toBe(20);

  const refused = await postOffer(stream.whep, makeOffer('recvonly'));
  expect([refused.status, refused.headers.get('Retry-After')]).toEqual([503, '2']);
  await fetch(viewers.pop().location, { method: 'DELETE' });
  viewers.push(await watchProbe(stream));

  await Promise.all(viewers.map(({ location }) => fetch(location, { method: 'DELETE' })));
  await expect.poll(() => fleet.parentsOf(stream)).toEqual({});
  expect(Object.values(await fleet.relays()).map(({ cascade }) => cascade)).toEqual(
    Array(3).fill({ copies: 0, hops: 0 }),
  );
});

test("viewers join the relay that has the stream, new streams go to the emptiest, and a stream's limit is the fleet's", async () => {
  const fleet = await startFleet({ a: '--max-sessions 4', b: '--max-sessions 4' });
  const [first, second] = [await fleet.streamIn({ maxViewers: 4 }), await fleet.newStream()];
  const home = await fleet.relayOf(await saying(first, 'first'));
  expect(await fleet.relayOf(await watchProbe(first))).toBe(home);
  expect(await fleet.relayOf(await saying(second, 'second'))).not.toBe(home);

  const joins = await Promise.allSettled(upTo(5).map(() => watchProbe(first)));
  const refusals = joins.flatMap(({ reason }) => reason?.message ?? []);
  expect(refusals).toEqual(Array(2).fill(expect.stringContaining('viewer-limit')));
  await expect.poll(() => fleet.api(`/streams/${first.path}`)).toMatchObject({ viewers: 4, copies: [{ from: home }] });
});

test('what FFmpeg publishes over RTMP at one relay, it reads over SRT and RTSP at others, and only the first records', async () => {
  const clip = join(scratch(), 'clip.mp4');
  const starting = startFleet({ a: '', b: '', c: '' });
  ffmpeg([...FLASH_AND_BEEP, '-t 30 -s 160x96 -c:v libx264 -preset veryfast -g 30 -c:a aac -aac_coder fast', [clip]]);
  const fleet = await starting;
  const path = `${await fleet.newApp({ waitForPublisher: true })}/cam`;
  const [publish, play] = await Promise.all([fleet.issue('publish', path), fleet.issue('play', path)]);
  const recorder = recorded(fleet, { path, ...play.urls });
  await recorder.start();
  const read = async (id, protocol) =>
    examine(await fleet.urlAt(id, play.urls[protocol]), '-start_at_zero -analyzeduration 1000000 -t 2'.split(' '));

  // It is there first, so the name is its relay's until the publisher comes to another.
  const early = read('b', 'srt');
  await expect.poll(() => fleet.sessions(path)).toHaveLength(1);
  const args = ['-nostdin', '-re', '-i', clip, '-c', 'copy', '-f', 'flv', await fleet.urlAt('a', publish.urls.rtmp)];
  const publisher = run(findTool('ffmpeg'), args);
  onTestFinished(() => publisher.stop('SIGKILL'));
  await expect.poll(() => fleet.parentsOf({ path })).toEqual({ b: 'a' });
  for (const { complaints, numbers, lagsMs } of await Promise.all([early, read('c', 'rtsp')])) {
    expect(complaints).toEqual([]);
    expect(numbers).toEqual(upTo(numbers[0] + Math.max(45, numbers.length), numbers[0]));
    expect(lagsMs.map((lagMs) => Math.abs(lagMs) <= 40)).toContain(true);
  }
  await recorder.stop();
  expect(await recorder.uploaded()).toMatchObject([{ relay: 'a' }]);
});

test("a machine's workers share one stream, and one that is killed is started again", async () => {
  const fleet = await startFleet({ box: '--workers 3 --max-sessions 2' });
  const isUp = async () => Object.values(await fleet.relays()).flatMap(({ id, connected }) => (connected ? id : []));
  await expect.poll(isUp).toEqual(['box', 'box--w2', 'box--w3']);
  const stream = await fleet.newStream();
  expect(await fleet.relayOf(await saying(stream, 'host'))).toBe('box');
  await expectToHear('host', ...(await Promise.all(upTo(5).map(() => watchProbe(stream)))));
  expect(Object.keys(await fleet.parentsOf(stream)).sort()).toEqual(['box--w2', 'box--w3']);

  const { child, exited } = fleet.processes.box;
  const workers = () => processTree(child.pid).filter((pid) => commandLineOf(pid).includes('worker\0'));
  process.kill(workers()[0], 'SIGKILL');
  await expectToHear('host', await vi.waitFor(() => watchProbe(stream), { timeout: 30_000, interval: 200 }));
  const { relays } = await fleet.client.drainRelay({ id: 'box', body: { seconds: 1 } });
  expect([relays, await exited]).toEqual([['box', 'box--w2', 'box--w3'], 0]);
  expect(await isUp()).toEqual([]);
});
