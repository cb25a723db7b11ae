// A publisher of VP8 in three sizes with three temporal layers, and viewers as the wire sees them.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../../shared/policy.ts';
import { countersOf } from '../../codecs/picture-numbering.ts';
import { rewritePacket } from '../../kernel/send-kernel.ts';
import { nowMs } from '../../net/clock.ts';
import { Inlet } from '../inlet.ts';
import { findEntrance } from '../playback/entrance.ts';
import { PacketPlayback } from '../playback/packet-playback.ts';
import { PacketReplay } from '../playback/packet-replay.ts';
import { Stint } from '../playback/stint.ts';
import { Stream } from '../stream.ts';
import { LayerControl } from './layer-control.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const FRAME_MS = 40;
const WIDTHS = { q: 320, h: 640, f: 1280 };
const TEMPORAL_LAYERS = [0, 2, 1, 2];
const AT = { temporalLayer: 5, frame: 6, width: 20 };

function payloadOf({ width, pictureId, baseLayerIndex }, isKeyframe, temporalLayer) {
  const payload = Buffer.alloc(width / 2);
  payload.set([0x90, 0xe0, 0x80 | ((pictureId >> 8) & 0x7f), pictureId, baseLayerIndex, temporalLayer << 6]);
  payload.set(isKeyframe ? [0, 0, 0, 0x9d, 1, 0x2a, width, width >> 8, 180, 0] : [1], AT.frame);
  payload.writeUInt16BE(width, AT.width);
  return payload;
}

/** `run` sends for so long. Without `keyframeEvery`, it makes keyframes when it is asked. */
function publish(stream, { keyframeEvery, ids = Object.keys(WIDTHS) } = {}) {
  const layers = ids.map((id, place) => ({
    ...{ id, width: WIDTHS[id], isSent: true, frames: 0, sinceKeyframe: 0 },
    ...{ pictureId: 32_700 - 9_000 * place, baseLayerIndex: 240 - 70 * place },
    inlet: new Inlet({ codec: 'VP8', parameters: new Map() }, ids.length > 1 ? id : undefined),
  }));
  const source = { inlets: layers.map(({ inlet }) => inlet), heardAtMs: nowMs(), onAir() {} };
  stream.addSource(source);
  const run = (ms) => {
    for (let left = ms; left > 0; left -= FRAME_MS) {
      for (const layer of layers.filter(({ isSent }) => isSent)) {
        const { frames, inlet, width } = layer;
        const isKeyframe = frames === 0 || (keyframeEvery ? frames % keyframeEvery === 0 : !!inlet.keyframeWantedAtMs);
        layer.sinceKeyframe = isKeyframe ? 0 : layer.sinceKeyframe + 1;
        const temporalLayer = TEMPORAL_LAYERS[layer.sinceKeyframe % 4];
        layer.pictureId++;
        if (temporalLayer === 0) layer.baseLayerIndex++;
        const numbers = {
          sequenceNumber: (50 * width + layer.frames++) % 2 ** 16,
          timestamp: (1e6 * width + 90 * Math.round(nowMs())) % 2 ** 32,
        };
        inlet.write(
          { ...numbers, marker: true, extensions: [], payload: payloadOf(layer, isKeyframe, temporalLayer) },
          nowMs(),
        );
      }
      vi.advanceTimersByTime(FRAME_MS);
    }
  };
  return {
    run,
    layers: Object.fromEntries(layers.map((layer) => [layer.id, layer])),
    close: () => stream.removeSource(source),
  };
}

function view(stream, choice) {
  const packets = [];
  let [track, stint, departure, stop] = [];
  const leave = () => {
    stop?.();
    [departure, stint] = [stint?.end() ?? departure];
  };
  const enter = (start) => {
    stint = new Stint(track, start, departure);
    const [entered, rewrite] = [track, { ...stint, extensionIds: [] }];
    const take = (burst) =>
      packets.push(...burst.map((packet) => ({ ...rewritePacket(packet, rewrite), counters: packet.counters })));
    stint.run({
      catchUp: take,
      goLive(firstIndex) {
        const reader = (burst) => take(burst.filter(({ index }) => index >= firstIndex));
        stop = () => entered.removeReader(reader);
        entered.addReader(reader);
      },
    });
  };
  const playback = new PacketPlayback({ video: ['VP8'] }, ([next], keyframe) => {
    if (next === track) return;
    leave();
    track = next;
    const replay = () => PacketReplay.prepare(next, { packets: 0 });
    if (keyframe) enter(keyframe);
    else if (track) findEntrance(track, { replay, hasPicture: !!departure, enter });
  });
  const layers = new LayerControl(playback, () => stream);
  stream.addReader({});
  playback.follow(stream);
  if (choice) layers.choose(choice);
  playback.start();
  const widthOf = ({ payload }) => payload.readUInt16BE(AT.width);
  return {
    ...{ layers, packets },
    widths: () => packets.map(widthOf).filter((width, at, all) => width !== all[at - 1]),
    /** No number skips or goes back, and each change of size is at a keyframe. */
    expectSeamless() {
      const steps = (of, range) =>
        new Set(packets.slice(1).map((packet, at) => (of(packet) - of(packets[at]) + range) % range));
      expect(steps(({ sequenceNumber }) => sequenceNumber, 2 ** 16)).toEqual(new Set([1]));
      expect(steps((packet) => countersOf(packet).pictureId, 2 ** 15)).toEqual(new Set([1]));
      expect([...steps((packet) => countersOf(packet).baseLayerIndex, 2 ** 8)].filter((step) => step > 1)).toEqual([]);
      expect([...steps(({ timestamp }) => timestamp, 2 ** 32)].filter((step) => step === 0 || step > 90_000)).toEqual(
        [],
      );
      const changes = packets.filter((packet, at) => at === 0 || widthOf(packet) !== widthOf(packets[at - 1]));
      expect(changes.filter(({ payload }) => payload[AT.frame] !== 0)).toEqual([]);
    },
  };
}

function rig(options) {
  const stream = new Stream('live/cam', DEFAULT_POLICY, { onReview() {}, onUnused() {} });
  const publisher = publish(stream, options);
  publisher.run(400);
  return { stream, ...publisher };
}

describe.each([
  ['that answers requests', {}],
  ['with a keyframe every two seconds', { keyframeEvery: 50 }],
])('from a publisher %s', (_, options) => {
  test('a viewer goes from layer to layer with its numbers unbroken, and another is untouched', () => {
    const { stream, run } = rig(options);
    const [viewer, other] = [view(stream), view(stream)];
    for (const layer of ['q', 'h', 'q', undefined]) {
      run(2_400);
      viewer.layers.choose({ layer });
    }
    run(2_400);
    expect([viewer.widths(), other.widths()]).toEqual([[1280, 320, 640, 320, 1280], [1280]]);
    viewer.expectSeamless();
    other.expectSeamless();
    // Its clock has kept pace.
    const elapsed = ({ packets }) => (packets.at(-1).timestamp - packets[0].timestamp) >>> 0;
    expect(Math.abs(elapsed(viewer) - elapsed(other))).toBeLessThan(90 * 10);
  });

  test('while a layer is paused the nearest stands in, for those who named it and those who did not', () => {
    const { stream, run, layers } = rig(options);
    const viewers = [view(stream), view(stream, { layer: 'f' }), view(stream, { layer: 'q' })];
    run(1_000);
    layers.f.isSent = layers.q.isSent = false;
    run(1_200);
    expect(viewers.map((viewer) => viewer.layers.state().current)).toEqual(['h', 'h', 'h']);
    expect(viewers[0].layers.state().layers.map(({ id, active }) => `${id} ${active}`)).toEqual([
      'f false',
      'h true',
      'q false',
    ]);
    layers.f.isSent = layers.q.isSent = true;
    run(3_000);
    expect(viewers.map(({ widths }) => widths())).toEqual([
      [1280, 640, 1280],
      [1280, 640, 1280],
      [320, 640, 320],
    ]);
    for (const viewer of viewers) viewer.expectSeamless();
  });

  test('temporal layers are left out without a gap in any number', () => {
    const { stream, run } = rig(options);
    const viewer = view(stream);
    const countOver = (maxTemporalLayer) => {
      viewer.layers.choose({ layer: 'h', maxTemporalLayer });
      run(2_400);
      const before = viewer.packets.length;
      run(960);
      return viewer.packets.length - before;
    };
    for (const [maxTemporalLayer, count] of [
      [0, 6],
      [1, 12],
      [undefined, 24],
    ])
      expect(Math.abs(countOver(maxTemporalLayer) - count)).toBeLessThanOrEqual(1);
    viewer.expectSeamless();
  });

  test('an urgent step stops what is being sent at once, and video that is held back comes again', () => {
    const { stream, run } = rig(options);
    const viewer = view(stream);
    run(2_400);
    const { steps } = viewer.layers.standing();
    expect(steps.map(({ aim }) => `${aim.layer} ${aim.maxTemporalLayer}`)).toEqual([
      'undefined undefined',
      'h undefined',
      'q undefined',
      'q 1',
      'q 0',
    ]);
    const before = viewer.packets.length;
    viewer.layers.moveTo(steps, 2, 'now');
    run(520);
    expect(new Set(viewer.packets.slice(before).map(({ payload }) => payload.length))).toEqual(new Set([160]));
    viewer.layers.moveTo(steps, steps.length, 'now');
    const held = viewer.packets.length;
    run(400);
    expect([viewer.packets.length, viewer.layers.state().current]).toEqual([held, null]);
    viewer.layers.moveTo(steps, 1, 'at-keyframe');
    run(520);
    expect(viewer.widths()).toEqual([1280, 320, 640]);
    viewer.expectSeamless();
  });
});

test('a layer that is named outlasts a publisher that lacks it', () => {
  const { stream, run, close } = rig();
  const viewer = view(stream, { layer: 'q' });
  run(400);
  close();
  const plain = publish(stream, { ids: ['h'] });
  plain.run(800);
  expect(viewer.layers.state()).toMatchObject({
    current: 'source',
    automatic: false,
    layers: [{ id: 'source', width: 640 }],
  });
  plain.close();
  publish(stream).run(1_200);
  expect([viewer.widths().slice(0, 2), viewer.widths().at(-1)]).toEqual([[320, 640], 320]);
  viewer.expectSeamless();
});

test('a layer that the stream lacks is refused with those that it has, and so is a rendition that cannot be made', () => {
  const { stream, run } = rig();
  const ladder = [{ key: 'tiny', video: { codec: 'VP8', height: 90, bitrateKbps: 4 }, audio: 'bypass' }];
  stream.configure({ policy: DEFAULT_POLICY, ladder });
  const viewer = view(stream);
  run(2_000);
  expect(() => viewer.layers.choose({ layer: 'x' })).toThrow('Choose one of f, h, q, tiny, auto.');
  expect(() => viewer.layers.choose({ layer: 'tiny' })).toThrow('This relay has no transcoder.');
  const { steps } = viewer.layers.standing();
  viewer.layers.moveTo(steps, steps.length - 1, 'now');
  expect([steps.at(-1).aim.layer, viewer.layers.standing().steps.length]).toEqual(['tiny', steps.length - 1]);
  expect(viewer.layers.state()).toMatchObject({ current: 'f', automatic: true });
});

test('a wave of joins shares a keyframe, and asks for one every three seconds at most', () => {
  const { stream, run, layers } = rig({ ids: ['h'] });
  let keyframes = 0;
  const viewers = Array.from({ length: 100 }, () => {
    const viewer = view(stream);
    if (viewer.packets.length === 0) stream.trackOf('video').requestKeyframe(nowMs());
    for (let frame = 0; frame < 5; frame++) {
      run(FRAME_MS);
      if (layers.h.sinceKeyframe === 0) keyframes++;
    }
    return { ...viewer, hadPicture: viewer.packets[0]?.payload[AT.frame] === 0 };
  });
  expect(viewers.filter(({ hadPicture }) => !hadPicture)).toEqual([]);
  expect(keyframes).toBeLessThanOrEqual(20 / 3);
});
