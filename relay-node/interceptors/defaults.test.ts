import { describe, expect, test, vi } from 'vitest';
import { rigChain, SSRC } from '../../test/harness/chain.ts';
import { uint } from '../protocols/bytes.ts';
import { toCompactNtp, toNtp } from '../protocols/rtcp/ntp.ts';
import { KEYFRAME_REQUEST_INTERVAL_MS } from './keyframe-requester.ts';
import { MAX_MISSING, MAX_REQUESTS } from './nack-generator.ts';
import { RESEND_BURST } from './nack-responder.ts';

describe.each([0, 32_766, 65_533, 65_535])('from a publisher that starts at %i', (first) => {
  const numbers = (...offsets) => offsets.map((offset) => (first + offset) % 2 ** 16);
  const rtx = (offset) => ({
    ssrc: 2_000,
    payloadType: 97,
    payload: Buffer.concat([uint(2, numbers(offset)[0]), Buffer.from('data')]),
  });

  test('a gap is asked for at once, then again until it is filled or given up', () => {
    const { receive, sentRtcp, statistics } = rigChain('publish');
    for (const offset of [0, 3, 1]) receive(first + offset);
    expect(sentRtcp('nack')).toEqual([{ type: 'nack', ssrc: 1, mediaSsrc: SSRC, sequenceNumbers: numbers(1, 2) }]);
    vi.advanceTimersByTime(10_000);
    expect(
      sentRtcp('nack')
        .slice(1)
        .map(({ sequenceNumbers }) => sequenceNumbers),
    ).toEqual(Array(MAX_REQUESTS - 1).fill(numbers(2)));
    expect(statistics).toMatchObject({ packetsReceived: 3, packetsRecovered: 1, packetsLost: 1 });
  });

  test('a recovered packet goes on like any other, and probes and repeats do not', () => {
    const { receive, rtp, sentRtcp } = rigChain('publish');
    for (const offset of [0, 2]) receive(first + offset);
    receive(50, rtx(1));
    receive(51, rtx(2));
    receive(52, { ...rtx(0), payload: Buffer.alloc(0) });
    receive(53, { ssrc: 0, payload: Buffer.alloc(0) });
    expect(rtp).toEqual(numbers(0, 2, 1).map((sequenceNumber) => ({ ...rtp[0], sequenceNumber })));
    vi.advanceTimersByTime(1_000);
    expect(sentRtcp('nack')).toHaveLength(1);
    const [{ reports }] = sentRtcp('receiver-report');
    expect(reports).toMatchObject([{ ssrc: SSRC, packetsLost: 1, fractionLost: 85, highestSequence: first + 2 }]);
  });

  test('transport-cc feedback covers padding probes, and goes back for a late packet', () => {
    const { receive, rtcp } = rigChain('publish');
    const tagged = (offset) => ({ extensions: [{ id: 3, data: uint(2, numbers(offset)[0]) }] });
    receive(0, tagged(0));
    receive(9, { ...tagged(2), ssrc: 2_000, payloadType: 97, payload: Buffer.alloc(0) });
    vi.advanceTimersByTime(100);
    receive(1, tagged(1));
    vi.advanceTimersByTime(100);
    const feedback = rtcp.filter(({ packetType }) => packetType === 205);
    const summary = feedback.map(({ body }) => [
      body.readUInt16BE(8),
      body.readUInt16BE(10),
      body.readUInt16BE(16).toString(2).slice(2, 8),
    ]);
    expect(summary).toEqual([
      [...numbers(0), 3, '010001'],
      [...numbers(1), 2, expect.stringMatching(/^(01|10)1000$/)],
    ]);
  });
});

describe('from a publisher', () => {
  test('only so many missing packets are asked for', () => {
    const { receive, sentRtcp } = rigChain('publish');
    for (const number of [0, 2_000]) receive(number);
    expect(sentRtcp('nack')[0].sequenceNumbers).toHaveLength(MAX_MISSING);
  });

  test('a sender report reaches the track, and is echoed with its delay', () => {
    const { chain, receive, stream, sentRtcp } = rigChain('publish');
    const sentAtMs = Date.now() - 40;
    receive(1);
    vi.advanceTimersByTime(500);
    chain.receiveRtcp([{ type: 'sender-report', ssrc: SSRC, ntp: toNtp(sentAtMs), rtpTimestamp: 9, reports: [] }]);
    vi.advanceTimersByTime(500);
    expect(stream.synchronize).toHaveBeenCalledWith(9, expect.closeTo(sentAtMs, 2));
    const echo = { lastSenderReport: toCompactNtp(toNtp(sentAtMs)), delaySinceSenderReport: 2 ** 15 };
    expect(sentRtcp('receiver-report')[0].reports).toMatchObject([echo]);
  });

  test.each([
    ['pli', ['nack pli', 'ccm fir']],
    ['fir', ['ccm fir']],
  ])('constant demand for keyframes becomes one %s an interval, and stops with the demand', (type, feedback) => {
    let wanted = true;
    const keyframeWantedAtMs = () => (wanted ? Date.now() : undefined);
    const { receive, sentRtcp } = rigChain('publish', { feedback: new Set(feedback), keyframeWantedAtMs });
    for (let number = 0; number < 299; number++) {
      receive(number);
      vi.advanceTimersByTime(KEYFRAME_REQUEST_INTERVAL_MS / 100);
    }
    wanted = false;
    vi.advanceTimersByTime(5_000);
    expect(sentRtcp(type)).toHaveLength(3);
  });
});

describe('to a viewer', () => {
  const nack = (sequenceNumbers) => ({ type: 'nack', ssrc: 1, mediaSsrc: SSRC, sequenceNumbers });

  test('PLI and FIR each ask the track for a keyframe', () => {
    const { chain, stream, statistics } = rigChain('play');
    const fir = { type: 'fir', ssrc: 1, requests: [{ ssrc: SSRC, sequenceNumber: 0 }] };
    chain.receiveRtcp([{ type: 'pli', ssrc: 1, mediaSsrc: SSRC }, { type: 'pli', ssrc: 1, mediaSsrc: 5 }, fir]);
    expect([stream.requestKeyframe.mock.calls.length, statistics.keyframeRequests]).toEqual([2, 3]);
  });

  test('a flood of NACKs earns only an allowance, which grows with what is sent', () => {
    let packets = 0;
    const { chain, stream } = rigChain('play', { sent: () => ({ packets, bytes: 0 }) });
    const flood = Array(20).fill(nack(Array.from({ length: 100 }, (_, n) => n)));
    chain.receiveRtcp(flood);
    expect(stream.resend).toHaveBeenCalledTimes(RESEND_BURST);
    packets = 100;
    chain.receiveRtcp(flood);
    expect(stream.resend).toHaveBeenCalledTimes(RESEND_BURST + 50);
  });

  test('sender reports come with a CNAME, and the reply gives the round trip', () => {
    const { chain, rtcp, statistics } = rigChain('play');
    vi.advanceTimersByTime(1_000);
    const ntp = toNtp(Date.now());
    expect(rtcp).toMatchObject([
      { type: 'sender-report', ssrc: SSRC, ntp, rtpTimestamp: 123, packetCount: 10 },
      { packetType: 202 },
    ]);
    vi.advanceTimersByTime(580);
    const report = {
      ssrc: SSRC,
      packetsLost: 4,
      jitter: 900,
      lastSenderReport: toCompactNtp(ntp),
      delaySinceSenderReport: 2 ** 15,
    };
    chain.receiveRtcp([{ type: 'receiver-report', ssrc: 5, reports: [report] }]);
    vi.advanceTimersByTime(1_000);
    expect(statistics).toMatchObject({
      roundTripMs: expect.closeTo(80, 1),
      packetsLost: 4,
      jitterMs: 10,
      packetsSent: 10,
    });
  });
});
