import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { RtcpPacketConverter, RtpPacket } from 'werift';
import { bindingRequest } from '../../test/clients/probe.ts';
import { MalformedError } from './malformed.ts';
import { fromNtp, toNtp } from './rtcp/ntp.ts';
import { parseRtcp } from './rtcp/parse.ts';
import { cnamePacket, serializeRtcp } from './rtcp/serialize.ts';
import { transportCcPacket } from './rtcp/transport-cc.ts';
import { MAX_RTP_PAYLOAD_BYTES, parseRtp, serializeRtp } from './rtp/packet.ts';
import { parseStun } from './stun/message.ts';

const SEEDED = { seed: 1, numRuns: 1_000 };
const bytes = (maxLength, minLength = 0) => fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));
const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const rtpPacket = fc.record({
  marker: fc.boolean(),
  payloadType: fc.nat(127),
  sequenceNumber: fc.nat(65_535),
  timestamp: word,
  ssrc: word,
  extensions: fc.array(fc.record({ id: fc.integer({ min: 1, max: 20 }), data: bytes(20, 1) }), { maxLength: 3 }),
  payload: bytes(60),
});
const REPORT = {
  ssrc: 2,
  fractionLost: 200,
  packetsLost: -3,
  highestSequence: 70_000,
  jitter: 9,
  lastSenderReport: 2 ** 31,
  delaySinceSenderReport: 5,
};
const RTCP = [
  {
    type: 'sender-report',
    ssrc: 1,
    ntp: [2 ** 32 - 1, 7],
    rtpTimestamp: 3,
    packetCount: 4,
    octetCount: 5,
    reports: [REPORT],
  },
  { type: 'receiver-report', ssrc: 1, reports: [REPORT, REPORT] },
  cnamePacket(1, 'sixsix'),
  { type: 'nack', ssrc: 1, mediaSsrc: 2, sequenceNumbers: [65_530, 65_535, 0, 10, 11, 400] },
  { type: 'pli', ssrc: 1, mediaSsrc: 2 },
  { type: 'fir', ssrc: 1, requests: [{ ssrc: 2, sequenceNumber: 255 }] },
];

describe('RTP', () => {
  test('a packet survives a round trip, and werift reads the same', async () => {
    const property = fc.property(rtpPacket, (packet) => {
      const serialized = serializeRtp(packet);
      expect(parseRtp(serialized)).toEqual(packet);
      const { header, payload } = RtpPacket.deSerialize(serialized);
      expect({
        ...header,
        payload,
        extensions: header.extensions.map(({ id, payload: data }) => ({ id, data })),
      }).toMatchObject(packet);
    });
    await fc.assert(property, SEEDED);
  });

  test('padding and contributing sources are removed', () => {
    const packet = parseRtp(Buffer.from('a1600001000000020000000300000004616263000003', 'hex'));
    expect(packet.payload.toString()).toBe('abc');
  });

  test('a payload over the limit is malformed', () => {
    expect(() => parseRtp(Buffer.concat([Buffer.of(0x80)], 13 + MAX_RTP_PAYLOAD_BYTES))).toThrow('too large');
  });
});

describe('RTCP', () => {
  test('a compound packet survives a round trip', () => {
    expect(parseRtcp(serializeRtcp(RTCP))).toEqual(RTCP);
  });

  test('werift reads the same', () => {
    // One at a time, since its NACK parser reads on into the next packet.
    const [sender, receiver, description, nack, pli] = RTCP.flatMap((packet) =>
      RtcpPacketConverter.deSerialize(serializeRtcp([packet])),
    );
    expect(sender.senderInfo).toMatchObject({ ntpTimestamp: 0xffffffff00000007n, rtpTimestamp: 3, packetCount: 4 });
    expect(receiver.reports[1]).toMatchObject({
      ssrc: 2,
      fractionLost: 200,
      highestSequence: 70_000,
      jitter: 9,
      dlsr: 5,
    });
    expect(description.chunks[0].items[0].text).toBe('sixsix');
    expect(nack.feedback.lost.map((number) => number % 65_536)).toEqual(RTCP[3].sequenceNumbers);
    expect(pli.feedback.mediaSsrc).toBe(2);
  });

  test('transport-cc feedback has the layout of the draft, with a loss, a long delta and a negative one', () => {
    const arrivalsMs = [130, 131, undefined, 231, 230];
    const packet = transportCcPacket({
      ssrc: 1,
      mediaSsrc: 2,
      feedbackCount: 259,
      baseSequence: 65_536 + 9,
      arrivalsMs,
    });
    const expected = '8fcd0006 00000001 00000002 0009 0005 000002 03 d4a0 08 04 0190 fffc';
    expect(serializeRtcp([packet]).toString('hex')).toBe(expected.replaceAll(' ', ''));
  });

  test.each(['2026-01-01', '2036-02-07T06:28:15.500Z', '2036-02-07T06:28:16.500Z'])('NTP time holds %s', (date) => {
    expect(fromNtp(toNtp(Date.parse(date)), Date.parse(date) - 10_000)).toBeCloseTo(Date.parse(date), 2);
  });
});

test.each([
  [
    'RTP',
    parseRtp,
    serializeRtp((await fc.sample(rtpPacket, { seed: 3 })).find(({ extensions }) => extensions.length > 1)),
  ],
  ['RTCP', parseRtcp, serializeRtcp(RTCP)],
  ['STUN', parseStun, bindingRequest('a:b', 'password')],
])('damaged %s is parsed or gives a typed error', async (_, parse, valid) => {
  const damage = fc.array(fc.tuple(fc.nat(valid.length - 1), fc.nat(255)), { maxLength: 4 });
  const property = fc.property(damage, fc.nat(2 * valid.length), (changes, length) => {
    const damaged = Buffer.from(valid);
    for (const [at, value] of changes) damaged[at] = value;
    try {
      parse(damaged.subarray(0, length));
    } catch (error) {
      expect(error).toBeInstanceOf(MalformedError);
    }
  });
  await fc.assert(property, SEEDED);
});
