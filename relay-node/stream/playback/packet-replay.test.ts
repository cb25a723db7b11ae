import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { upTo } from '../../../test/harness/flash-and-beep.ts';
import { nowMs } from '../../net/clock.ts';
import { Track } from '../track.ts';
import { MAX_REPLAYED_PACKETS, PacketReplay } from './packet-replay.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const FRAME_MS = 40;
const [IDR, DELTA] = [Buffer.of(0x65, 0x88), Buffer.of(0x41, 0x88)];

/** A frame is one packet. `send` writes so many while the clock runs. */
function source(isKeyframe) {
  const track = new Track({ codec: 'H264', parameters: new Map() }, nowMs());
  let number = 0;
  const send = (count) => {
    for (const end = number + count; number < end; number++) {
      const payload = isKeyframe(number, track) ? IDR : DELTA;
      const timestamp = 90 * FRAME_MS * number;
      track.write({ sequenceNumber: number, timestamp, marker: true, extensions: [], payload }, nowMs());
      vi.advanceTimersByTime(FRAME_MS);
    }
  };
  return { track, send };
}

const encoder = () => source((number) => number % 200 === 0);

function join(track, load = { packets: 0 }) {
  const viewer = { replay: PacketReplay.prepare(track, load), packets: [] };
  viewer.replay.run({
    catchUp: (packets) => viewer.packets.push(...packets),
    goLive: (index) => Object.assign(viewer, { liveFrom: index }),
  });
  return viewer;
}

test('a viewer gets every packet from the last keyframe on, eight times as fast, and then goes live', () => {
  const { track, send } = encoder();
  send(340);
  const [load, joinedAt] = [{ packets: 0 }, track.clockAt(nowMs())];
  const viewer = join(track, load);
  expect([viewer.packets.length, load.packets]).toEqual([1, 140]);
  send(30);
  expect([viewer.liveFrom, load.packets]).toEqual([361, 0]);
  expect(viewer.packets.map(({ index }) => index)).toEqual(upTo(361, 200));
  expect(viewer.packets.map(({ timestamp }) => timestamp - joinedAt)).toEqual(upTo(161).map((place) => 450 * place));
  expect(viewer.packets.at(-1)).toEqual(track.recall(360));
});

test('a packet that is sent again is what it was the first time', () => {
  const { track, send } = encoder();
  send(250);
  const { replay, packets } = join(track);
  send(30);
  expect(packets.map(({ index }) => replay.retime(track.recall(index)))).toEqual(packets);
  expect(replay.retime(track.recall(279))).toEqual(track.recall(279));
});

test('on a link that is found to be slow it goes on more slowly, and what has left stays as it was', () => {
  const { track, send } = encoder();
  send(300);
  const viewer = join(track);
  const { replay, packets } = viewer;
  send(4);
  const before = packets.length;
  expect([replay.keepWithin(track.bitrateBps(nowMs())), replay.speed]).toEqual([false, 8]);
  expect([replay.keepWithin(5 * track.bitrateBps(nowMs())), replay.speed]).toEqual([true, 4]);
  send(40);
  expect(packets.map(({ index }) => index)).toEqual(upTo(viewer.liveFrom, 200));
  const steps = packets.slice(1).map(({ timestamp }, at) => timestamp - packets[at].timestamp);
  expect([new Set(steps.slice(0, before - 1)), new Set(steps.slice(before, -1))]).toEqual([
    new Set([450]),
    new Set([900]),
  ]);
  expect(packets.map(({ index }) => replay.retime(track.recall(index)))).toEqual(packets);
});

test('viewers that join after the same keyframe share one copy of its packets', () => {
  const { track, send } = encoder();
  send(340);
  const first = join(track);
  send(1);
  const second = join(track);
  send(30);
  expect(second.packets.map(({ index }) => index)).toEqual(upTo(second.liveFrom, 200));
  expect(second.packets[139].payload).toBe(first.packets[139].payload);
});

test('one that leaves gets no more, and makes room for the next', () => {
  const { track, send } = encoder();
  send(340);
  const load = { packets: MAX_REPLAYED_PACKETS - 1 };
  const { replay, packets } = join(track, load);
  expect(PacketReplay.prepare(track, load)).toBe('busy');
  replay.close();
  send(30);
  expect([packets.length, load.packets]).toEqual([1, MAX_REPLAYED_PACKETS - 1]);
});

test('a source that answers requests is asked for a keyframe instead, until it lets one wait', () => {
  let answers = true;
  const { track, send } = source((number, { keyframeWantedAtMs }) => number === 0 || (answers && keyframeWantedAtMs));
  const replayAfterRequest = () => {
    track.requestKeyframe(nowMs());
    send(50);
    return PacketReplay.prepare(track, { packets: 0 });
  };
  send(50);
  // A keyframe that is fresh is shared.
  expect(replayAfterRequest().first.index).toBe(50);
  send(30);
  expect(PacketReplay.prepare(track, { packets: 0 })).toBeUndefined();
  answers = false;
  expect(replayAfterRequest().first.index).toBe(50);
});
