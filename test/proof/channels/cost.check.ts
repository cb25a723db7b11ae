// What channels that nobody watches cost their relay.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { usageOf } from '../../bench/usage.ts';
import { upTo } from '../../harness/flash-and-beep.ts';
import { startFleet } from '../../harness/fleet.ts';
import { encoder, LARGE, OPEN, SMALL, track } from './sources.ts';

const COUNT = 100;
const SECONDS = 15;

test('a hundred that nobody watches take under a third of a core, and next to nothing while they wait', async () => {
  const fleet = await startFleet({ a: '' });
  const measure = async () => {
    await sleep(5_000);
    const before = usageOf([fleet.processes.a.child.pid]);
    await sleep(1_000 * SECONDS);
    const { cpuSeconds, memoryBytes } = usageOf([fleet.processes.a.child.pid]);
    return { percent: (100 * (cpuSeconds - before.cpuSeconds)) / SECONDS, megabytes: memoryBytes / 1e6 };
  };
  const configure = async (suffixOf, state) => {
    const tracksOf = (suffix) => [
      track('high', `live/large${suffix}`, 'video'),
      track('low', `live/small${suffix}`, 'video'),
      track('sound', `live/large${suffix}`, 'audio'),
    ];
    const channels = Object.fromEntries(upTo(COUNT).map((at) => [`c${at}`, { tracks: tracksOf(suffixOf(at)) }]));
    await fleet.setApp('live', { ...OPEN, channels });
    const states = async () => (await fleet.client.listChannels()).items.map((channel) => channel.state);
    await expect.poll(states).toEqual(Array(COUNT).fill(state));
  };
  await fleet.setApp('live', OPEN);
  const at = (name) => fleet.urlAt('a', `rtmp://127.0.0.1:1/live/${name}`);
  encoder({ [LARGE]: await at('large'), [SMALL]: await at('small') });
  const none = await measure();
  await configure((place) => place, 'waiting');
  await expect.poll(async () => (await fleet.relays()).a.streams).toBe(2 + 2 * COUNT);
  const waiting = await measure();
  await configure(() => '', 'live');
  const live = await measure();
  console.table({ none, waiting, live });
  expect(waiting.percent - none.percent).toBeLessThan(3);
  expect(live.percent - none.percent).toBeLessThan(33);
});
