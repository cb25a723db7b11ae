import { describe, expect, test, vi } from 'vitest';
import { DEFAULT_POLICY } from '../../shared/policy.ts';
import { rigChain, SSRC } from '../../test/harness/chain.ts';
import { uint } from '../protocols/bytes.ts';
import { serializeRtp } from '../protocols/rtp/packet.ts';
import { unwrapRed } from '../protocols/rtp/red.ts';
import { wrapRtx } from '../protocols/rtp/rtx.ts';
import { Attributes, PARITY_SHARE } from './attributes.ts';
import { MAX_AUDIENCE_LOSS } from './audience-loss.ts';
import { allowsFec, defaultInterceptors } from './defaults.ts';
import { MAX_FEC_DATAGRAM_BYTES } from './fec-sender.ts';
import { PARITY_WAIT_MS } from './nack-generator.ts';
import { FULL_LINK_PAUSE_MS, MAX_PARITY_SHARE } from './parity-rate.ts';

const fec = { redPayloadType: 116, rtxPayloadType: 117, ulpfecPayloadType: 118 };
const PACKETS_OF_FRAME = 4;

const isParity = (packet) => packet.payloadType === fec.redPayloadType && packet.payload[0] === fec.ulpfecPayloadType;
const steps = (packets) =>
  packets.slice(1).map((one, at) => (one.sequenceNumber - packets[at].sequenceNumber) & 0xffff);
const payloadsOf = (packets) => packets.map(({ payload }) => payload.toString('hex')).filter(Boolean);

/** VP8 with picture ids. */
function video(frames, first = 0, bytes = 1_000) {
  return Array.from({ length: frames * PACKETS_OF_FRAME }, (_, place) => {
    const [frame, part] = [Math.floor(place / PACKETS_OF_FRAME), place % PACKETS_OF_FRAME];
    const descriptor = Buffer.of(part === 0 ? 0x90 : 0x80, 0x80, frame % 128, 1);
    return {
      ...{ ssrc: SSRC, payloadType: 96, sequenceNumber: (first + place) % 2 ** 16, timestamp: 3_000 * frame },
      marker: part === PACKETS_OF_FRAME - 1,
      extensions: [],
      payload: Buffer.concat([descriptor, Buffer.alloc(bytes, place)]),
    };
  });
}

function rigViewer(loss, options) {
  const rig = rigChain('play', { fec, session: { usesFec: true }, ...options });
  const block = { ssrc: SSRC, highestSequence: 70_000, packetsLost: 9, jitter: 0, lastSenderReport: 0 };
  function report(share, packets = 1_000) {
    block.highestSequence += packets;
    block.packetsLost += Math.round(share * packets);
    const reports = [{ ...block, fractionLost: Math.floor(256 * share) }];
    rig.chain.receiveRtcp([{ type: 'receiver-report', ssrc: 5, reports }]);
  }
  for (const share of [0, loss]) report(share);
  /** Returns what leaves the chain for them. */
  function send(packets, first = rig.first) {
    for (const packet of packets) first(packet, new Attributes());
    return rig.rtp.splice(0);
  }
  return { ...rig, report, send };
}

describe.each([0, 65_528])('from a publisher that starts at %i', (first) => {
  /** Each frame is four packets and then one of parity, but the first, which has earned none. */
  function rigPublisher() {
    const sent = video(5, first);
    const stamp = (packet, number) => ({ ...packet, extensions: [{ id: 3, data: uint(2, 500 + number) }] });
    const wire = rigViewer(0.046).send(sent).map(stamp);
    expect(wire.flatMap((packet, place) => (isParity(packet) ? place : []))).toEqual([8, 13, 18, 23]);
    const rig = rigChain('publish', { fec });
    function deliver(packets) {
      for (const packet of packets) rig.first(packet, new Attributes());
    }
    const nacked = () => rig.sentRtcp('nack').flatMap(({ sequenceNumbers }) => sequenceNumbers);
    return { ...rig, sent, wire, deliver, nacked };
  }

  test('a lost packet is rebuilt and not asked for, and the publisher still hears of the loss', () => {
    const { sent, wire, deliver, nacked, rtp, statistics, sentRtcp } = rigPublisher();
    deliver(wire.toSpliced(10, 1));
    vi.advanceTimersByTime(1_000);
    expect(payloadsOf(rtp).sort()).toEqual(payloadsOf(sent).sort());
    expect([nacked(), new Set(rtp.map(({ payloadType }) => payloadType))]).toEqual([[], new Set([96])]);
    expect(statistics).toMatchObject({ packetsRebuilt: 1, parityPackets: 4, packetsRecovered: 0, packetsLost: 0 });
    expect(sentRtcp('receiver-report')[0].reports).toMatchObject([{ packetsLost: 1 }]);
  });

  test('lost parity leaves no gap', () => {
    const { wire, deliver, nacked, rtp } = rigPublisher();
    deliver(wire.toSpliced(13, 1));
    vi.advanceTimersByTime(1_000);
    expect([nacked(), steps(rtp)]).toEqual([[], Array(wire.length - 1).fill(1)]);
  });

  test('a whole frame that is lost is not taken for parity, and comes back in the RTX of RED', () => {
    const { sent, wire, deliver, nacked, rtp } = rigPublisher();
    const lost = wire.slice(14, 19);
    deliver(wire.filter((packet) => !lost.includes(packet)));
    expect(nacked()).toEqual([]);
    vi.advanceTimersByTime(PARITY_WAIT_MS + 20);
    expect(nacked()).toEqual(lost.map(({ sequenceNumber }) => sequenceNumber));
    deliver(lost.slice(0, 4).map((packet, n) => wrapRtx(packet, { ssrc: 9, payloadType: fec.rtxPayloadType }, n)));
    vi.advanceTimersByTime(1_000);
    expect([payloadsOf(rtp).sort(), nacked().length]).toEqual([payloadsOf(sent).sort(), lost.length]);
  });

  test('RED or parity that cannot be read harms no other packet', () => {
    const { sent, wire, deliver, rtp, failures } = rigPublisher();
    const cut = (place, ...bytes) => ({ ...wire[place], payload: Buffer.of(...bytes) });
    deliver(
      wire
        .with(8, cut(8, fec.ulpfecPayloadType, 1))
        .with(10, cut(10, 0xe0))
        .with(18, cut(18, 55, 1)),
    );
    expect([payloadsOf(rtp).sort(), failures]).toEqual([payloadsOf(sent).sort(), []]);
  });
});

describe('to a viewer', () => {
  const share = (packets) => packets.filter(isParity).length / packets.filter((packet) => !isParity(packet)).length;

  test('the batched path is left only if the app allows FEC and the stream has agreed to it', () => {
    const isIntercepted = (options) => rigChain('play', options).first !== undefined;
    const session = { usesFec: true };
    expect([{ fec }, { session }, { fec, session }].map(isIntercepted)).toEqual([false, false, true]);
  });

  test('parity follows the loss that it reports, up to a limit, and ends some time after it', () => {
    expect(share(rigViewer(0).send(video(25)))).toBe(0);
    expect(share(rigViewer(0.04).send(video(25)))).toBeCloseTo(0.2, 1);
    const { send, stream } = rigViewer(0.2);
    expect(stream.attributes.get(PARITY_SHARE)()).toBe(MAX_PARITY_SHARE);
    expect(share(send(video(25)))).toBeCloseTo(MAX_PARITY_SHARE, 1);
    vi.advanceTimersByTime(40_000);
    expect(share(send(video(25, 100)))).toBe(0);
  });

  test('a link that loses so much that it must be full gets no parity for a while', () => {
    const { send, report } = rigViewer(0.1);
    for (const loss of [0.6, 0.1]) report(loss);
    expect(share(send(video(5)))).toBe(0);
    vi.advanceTimersByTime(FULL_LINK_PAUSE_MS);
    report(0.1);
    expect(share(send(video(5, 20)))).toBeGreaterThan(0);
  });

  test('a report on a few packets, as comes with a NACK, counts only with those after it', () => {
    const { send, report } = rigViewer(0);
    report(0.5, 4);
    expect(share(send(video(5)))).toBe(0);
    report(0, 46);
    expect(share(send(video(25, 20)))).toBeCloseTo(0.2, 1);
  });

  test('a packet that comes late takes the number that was left for it, and a repeat takes none', () => {
    const packets = video(5, 65_530);
    const { send } = rigViewer(0.1);
    const wire = send([...packets.toSpliced(5, 1), packets[5], packets[6]]);
    const ordered = wire.toSorted((a, b) => ((a.sequenceNumber + 6) & 0xffff) - ((b.sequenceNumber + 6) & 0xffff));
    expect(steps(ordered)).toEqual(Array(wire.length - 1).fill(1));
    expect(payloadsOf(ordered.filter((packet) => !isParity(packet)).map(unwrapRed))).toEqual(payloadsOf(packets));
  });

  test('numbers run on into a codec that has no FEC', () => {
    const { send, chain, stream, rtp } = rigViewer(0.1);
    const before = send(video(3));
    chain.unbind(stream);
    const first = chain.bindOutgoing({ ...stream, codec: 'VP9', fec: undefined }, (packet) => rtp.push(packet));
    const after = send(video(3, 12), first);
    expect(new Set(steps([...before, ...after]))).toEqual(new Set([1]));
    expect([share(before) > 0, payloadsOf(after)]).toEqual([true, payloadsOf(video(3))]);
  });

  test('a packet goes unprotected if its parity would be too large for a tunnel', () => {
    const [fitting, large] = [1_260, 1_270].map((bytes) => rigViewer(0.1).send(video(3, 0, bytes)));
    expect([share(fitting) > 0, large]).toEqual([true, video(3, 0, 1_270)]);
    expect(serializeRtp(fitting.find(isParity)).length + 2 + 16).toBeLessThanOrEqual(MAX_FEC_DATAGRAM_BYTES);
  });

  test.each([
    ['H264', true],
    ['VP8', false],
  ])('with %s, each number of parity is also sent empty: %s', (codec, isSent) => {
    const { send, stream } = rigViewer(0.1, { codec });
    const numbers = send(video(3)).flatMap((packet) => (isParity(packet) ? packet.sequenceNumber : []));
    expect([numbers.length, stream.resendEmpty.mock.calls.flat()]).toEqual([5, isSent ? numbers : []]);
  });
});

test("a publisher of Opus hears of its viewers' loss, but for the worst tenth and those that have left", () => {
  const opus = { registry: defaultInterceptors(), kind: 'audio', codec: 'opus', fec: undefined };
  const { receive, sentRtcp } = rigChain('publish', opus);
  receive(1);
  function heard() {
    vi.advanceTimersByTime(1_000);
    return sentRtcp('receiver-report').at(-1).reports[0].fractionLost / 256;
  }
  rigViewer(0.5, { ...opus, session: { usesFec: false } });
  rigViewer(0.5, { ...opus, session: { usesFec: true, path: 'live/other' } });
  expect(heard()).toBe(0);
  rigViewer(0.5, opus);
  expect(heard()).toBeCloseTo(MAX_AUDIENCE_LOSS, 2);
  const crowd = Array.from({ length: 9 }, () => rigViewer(0, opus));
  expect(heard()).toBe(0);
  crowd[0].chain.close();
  expect(heard()).toBeCloseTo(MAX_AUDIENCE_LOSS, 2);
  vi.advanceTimersByTime(8_500);
  expect(heard()).toBeCloseTo(MAX_AUDIENCE_LOSS, 2);
  vi.advanceTimersByTime(40_000);
  expect(heard()).toBe(0);
});

test('a chain without fec-receiver is sent no RED', () => {
  const registries = [defaultInterceptors(), defaultInterceptors().remove('fec-receiver')];
  expect(registries.map((registry) => allowsFec('publish', DEFAULT_POLICY, registry))).toEqual([true, false]);
});
