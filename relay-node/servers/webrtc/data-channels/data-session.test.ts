// Sessions of one relay, each with a peer at the end of a perfect wire, on a fake clock.
import { pino } from 'pino';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { MAX_KLV_PACKET_BYTES } from '../../../../shared/media/klv/packets.ts';
import { MAX_DATA_MESSAGE_BYTES } from '../../../../shared/messages.ts';
import { DEFAULT_POLICY } from '../../../../shared/policy.ts';
import { uasPacket } from '../../../../test/harness/telemetry.ts';
import { nowMs } from '../../../net/clock.ts';
import { DropCounter } from '../../../net/drop-counter.ts';
import { Association } from '../../../protocols/sctp/association.ts';
import { Channels } from '../../../protocols/sctp/channels.ts';
import { messagesOf, REPLY_RATE } from '../../../stream/messages/bus.ts';
import { KLV_RATE, KlvFeed } from '../../../stream/messages/klv-feed.ts';
import { tellOfFailedPull } from '../../../stream/messages/origin-notices.ts';
import { STALLED_AFTER_MS } from '../../../stream/messages/sensor.ts';
import { Stream } from '../../../stream/stream.ts';
import { DataSession, PACKET_RATE } from './data-session.ts';
import { SENDING_RATES } from './parties.ts';
import { DataPump } from './pump.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const TICK_MS = 5;
const OFFER = {
  localRole: 'server',
  bundle: new Set(['0']),
  sections: [{ mid: '0', data: { sctpPort: 5_000, maxMessageBytes: Infinity } }],
};
const counting = (count) => Array.from({ length: count }, (_, number) => `${number}`);
const text = (label, data) => ({ label, data: Buffer.from(data), isText: true });

function rig() {
  const environment = { pump: new DataPump(), drops: new DropCounter(), log: pino({ level: 'silent' }) };
  const policy = { ...DEFAULT_POLICY, secondPublisher: 'stand-by' };
  const newStream = (path) => new Stream(path, policy, { onReview() {}, onUnused() {} });
  const stream = newStream('live/a');
  const peers = [];

  function run(forMs) {
    for (let pastMs = 0; pastMs < forMs; pastMs += TICK_MS) {
      for (const peer of peers) peer.serve();
      vi.advanceTimersByTime(TICK_MS);
    }
  }

  function join(action, labels, grant) {
    const association = new Association({ ports: { local: 5_000, remote: 5_000 }, maxMessageBytes: Infinity });
    const channels = new Channels(association, 'client');
    const owner = { id: `${peers.length}`, action };
    const transport = { sendData: (packet) => association.receive(packet, nowMs()), fail: expect.unreachable };
    const session = DataSession.open(owner, environment, {
      offer: OFFER,
      grant,
      admittedPath: stream.path,
      media: { stream },
      transport,
    });
    const source = { id: owner.id, inlets: [], frames: undefined, heardAtMs: nowMs(), onAir() {} };
    const got = Object.fromEntries(labels.map((label) => [label, []]));
    const peer = {
      ...{ session, association, source, got },
      json: (label) => got[label].map((message) => JSON.parse(message)),
      codes: (label = 'sensor-error') => peer.json(label).map(({ code }) => code),
      send: (label, data) => channels.send(open[label], text(label, data), nowMs()),
      leave() {
        session.close();
        stream.removeSource(source);
      },
      serve() {
        while (association.hasArrivals) {
          for (const { channel, payload } of channels.read()) if (payload) got[channel.label].push(`${payload.data}`);
        }
        for (let packet = association.take(nowMs()); packet; packet = association.take(nowMs()))
          session.receive(packet);
      },
    };
    if (action === 'publish') stream.addSource(source);
    peers.push(peer);
    association.connect();
    run(4 * TICK_MS);
    const open = Object.fromEntries(
      labels.map((label) => [label, channels.open({ label, protocol: '', isOrdered: true })]),
    );
    run(4 * TICK_MS);
    return peer;
  }

  return {
    ...{ ...environment, stream, newStream, run },
    publish: (...labels) => join('publish', labels),
    watch: (...labels) => join('play', labels),
    watchAndSend: (...labels) => join('play', labels, { canSend: true }),
  };
}

describe('rates', () => {
  test('a publisher is held to its rate, and loses nothing even if it is then ended', () => {
    const { publish, watch, run } = rig();
    const [publisher, viewer] = [publish('a'), watch('a')];
    const { count } = SENDING_RATES.publish;
    for (const message of counting(2.5 * count)) publisher.send('a', message);
    run(1_000);
    expect(viewer.got.a.length / count).toBeCloseTo(2, 1);
    publisher.leave();
    run(1_000);
    expect(viewer.got.a).toEqual(counting(2.5 * count));
  });

  test('a crowd slows its publisher', () => {
    const { publish, run, stream, pump } = rig();
    const publisher = publish('a');
    for (let viewers = 0; viewers < 800; viewers++) messagesOf(stream).viewers.add(() => true);
    for (let sent = 0; sent < 100; sent++) publisher.send('a', 'x'.repeat(768));
    run(2_000);
    // A second's allowance at once, and two more: 1 MiB each, at 1 KiB for each eight viewers.
    expect(Math.abs(pump.totals.messagesReceived - 31)).toBeLessThanOrEqual(1);
  });

  test("a copy's crowd is spared what its publisher was not slowed for, and is told", () => {
    const { watch, run, stream } = rig();
    const [viewer, bus, passedDown] = [watch('a', 'sensor-error'), messagesOf(stream), []];
    for (let viewers = 0; viewers < 799; viewers++) bus.viewers.add(() => true);
    bus.hops.add((message) => passedDown.push(message));
    for (let sent = 0; sent < 100; sent++) bus.broadcast(text('a', 'x'.repeat(768)));
    run(500);
    expect([viewer.got.a.length, viewer.codes(), passedDown.length]).toEqual([41, ['messages-dropped'], 100]);
  });

  test('a viewer is held to its rate, and viewers together to theirs', () => {
    const { publish, watchAndSend, run, stream } = rig();
    const [publisher, viewer] = [publish('a'), watchAndSend('a', 'sensor-error')];
    const { count } = SENDING_RATES.play;
    for (const message of counting(3 * count)) viewer.send('a', message);
    run(1_000);
    expect(publisher.got.a.length / count).toBeCloseTo(2, 1);
    run(2_000);
    expect([publisher.got.a, viewer.codes()]).toEqual([counting(3 * count), []]);
    messagesOf(stream).reply(text('other', 'x'.repeat(2 * REPLY_RATE.bytes)));
    viewer.send('a', 'crowded out');
    run(100);
    expect([publisher.got.a.length, viewer.codes()]).toEqual([3 * count, ['over-rate']]);
  });

  test('an operator is refused beyond its rate, and told how long to wait', () => {
    const bus = messagesOf(rig().stream);
    const announce = () => bus.announce(text('a', 'x'));
    for (let sent = 0; sent < 100; sent++) announce();
    expect(() => [announce(), announce()]).toThrow('Try again in 1 s');
    vi.advanceTimersByTime(1_000);
    expect(announce()).toBe(0);
  });

  test('KLV beyond its rate or its size is dropped, with a notice', () => {
    const [items, faults] = [[], new Set()];
    const feed = new KlvFeed({ onItem: (item) => items.push(item), onFault: ({ code }) => faults.add(code) });
    const read = (size) => feed.read({ track: { id: 1, codec: 'KLV' }, data: uasPacket([3, Buffer.alloc(size)]) });
    read(MAX_KLV_PACKET_BYTES - 16);
    expect([items, [...faults]]).toEqual([[], ['klv-dropped']]);
    for (let count = 0; count < 2 * KLV_RATE.count; count++) read(1);
    expect(items.length).toBe(KLV_RATE.count + 1);
  });
});

describe('faults', () => {
  test('a message that is too large, or that no publisher wants, is named to its sender alone', () => {
    const { publish, watch, watchAndSend, run } = rig();
    const [publisher, viewer] = [publish('a', 'sensor-error'), watchAndSend('a', 'b', 'sensor-error')];
    const other = watch('sensor-error');
    publisher.send('a', 'x'.repeat(MAX_DATA_MESSAGE_BYTES + 1));
    publisher.send('a', 'next');
    for (const message of counting(3)) viewer.send('b', message);
    run(900);
    expect([publisher, viewer, other].map((peer) => peer.codes())).toEqual([
      ['message-too-large'],
      ['no-listener'],
      [],
    ]);
    expect([viewer.got.a, viewer.session.report().messagesRefused]).toEqual([['next'], 3]);
  });

  test('junk and floods are counted, and the channels go on', () => {
    const { publish, watch, run, drops } = rig();
    const [publisher, viewer] = [publish('a'), watch('a')];
    run(1_000);
    for (let count = 0; count < PACKET_RATE.count + 100; count++) publisher.session.receive(Buffer.alloc(16));
    run(100);
    publisher.send('a', 'still');
    run(100);
    expect([viewer.got.a, Object.keys(drops.totals())]).toEqual([['still'], ['malformed-sctp', 'sctp-over-rate']]);
  });

  test('a session that is closed, or whose peer aborts, leaves no timer, listener or channel', () => {
    const { watch, run, stream, pump } = rig();
    const viewers = [watch('sensor-state'), watch('klv-data')];
    expect([messagesOf(stream).viewers.size, pump.totals.channels]).toEqual([2, 2]);
    viewers[0].session.close();
    viewers[1].association.abort('bye');
    run(20);
    expect([vi.getTimerCount(), messagesOf(stream).viewers.size, pump.totals.channels]).toEqual([0, 0, 0]);
  });
});

describe('changes', () => {
  test('a standby neither speaks nor hears until it is on air, and viewers are told of the change', () => {
    const { publish, watchAndSend, run } = rig();
    const [first, second, viewer] = [publish('a'), publish('a', 'sensor-error'), watchAndSend('a', 'sensor-message')];
    const talk = (message) => {
      for (const peer of [second, viewer]) peer.send('a', message);
      run(500);
    };
    talk('early');
    first.leave();
    talk('on air');
    expect([first.got.a, second.got.a, viewer.got.a]).toEqual([['early'], ['on air'], ['on air']]);
    expect([second.codes(), viewer.codes('sensor-message')]).toEqual([['not-on-air'], ['source-changed']]);
  });

  test('a viewer that is redirected keeps its channels, and not its right to send', () => {
    const { publish, watchAndSend, run, newStream } = rig();
    const [publisher, viewer] = [publish('a'), watchAndSend('a', 'sensor-error', 'sensor-state')];
    const other = newStream('live/b');
    viewer.session.moveTo(other);
    publisher.send('a', 'old');
    messagesOf(other).broadcast(text('a', 'new'));
    viewer.send('a', 'hello');
    run(100);
    expect([viewer.got.a, viewer.codes()]).toEqual([['new'], ['send-forbidden']]);
    expect(viewer.json('sensor-state').map(({ state }) => state)).toEqual(['connecting', 'gone']);
  });

  test("the source's state is told at once and at each change, and so is a loss of video", () => {
    const { publish, watch, run, stream } = rig();
    const viewer = watch('sensor-state', 'sensor-error');
    const publisher = publish();
    run(300);
    publisher.source.inlets = [{ fedAtMs: nowMs() }];
    stream.frames.damage.video++;
    run(STALLED_AFTER_MS + 500);
    publisher.leave();
    run(300);
    const states = viewer.json('sensor-state').map(({ state }) => state);
    expect([states, viewer.codes()]).toEqual([['gone', 'connecting', 'live', 'stalled', 'gone'], ['video-lost']]);
  });

  test("an origin's failure is told also to those who come after it, without its address", () => {
    const { watch, run, stream } = rig();
    const early = watch('sensor-error', 'sensor-message');
    const report = { reason: 'remote-refused', failures: 2, retryAt: new Date().toISOString() };
    tellOfFailedPull(stream, { ...report, detail: 'rtsp://camera.internal said no' });
    run(100);
    const late = watch('sensor-error');
    expect(late.json('sensor-error')).toMatchObject([{ code: 'origin-failed', reason: 'remote-refused' }]);
    expect([early.codes(), early.codes('sensor-message')]).toEqual([['origin-failed'], ['origin-retry']]);
    expect(JSON.stringify(early.got)).not.toContain('camera');
  });
});
