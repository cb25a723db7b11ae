import { describe, expect, test } from 'vitest';
import { dePacketizeRtpPackets, RtpHeader, RtpPacket } from 'werift';
import { joinAnnexB } from '../../test/harness/clips.ts';
import { flashingFrames } from '../../test/harness/flash-and-beep.ts';
import { packetized } from '../../test/harness/offline-recording.ts';
import { MalformedError } from '../protocols/malformed.ts';
import { obusOf } from './av1.ts';
import { createDepacketizer } from './depacketizers.ts';
import { createInspector } from './inspectors.ts';
import { createPacketizer, PAYLOAD_BYTES } from './packetizers.ts';

const WERIFT_NAMES = { H264: 'MPEG4/ISO/AVC' };

describe.each(['H264', 'H265', 'VP8', 'VP9', 'AV1'])('%s', (codec) => {
  const format = { codec, parameters: new Map() };
  const encoded = flashingFrames(codec, { seconds: 0.1, size: '330x186' });
  const frames = packetized(codec, encoded).map(createDepacketizer(format));
  const payloads = frames.map(createPacketizer(codec));

  test("werift gets the encoder's frames back from the payloads", () => {
    const packetsOf = (frame) =>
      frame.map((payload) => new RtpPacket(new RtpHeader({ marker: payload === frame.at(-1) }), payload));
    const found = payloads.map((frame) => dePacketizeRtpPackets(WERIFT_NAMES[codec] ?? codec, packetsOf(frame)).data);
    // It gives the last unit of AV1 no size.
    const contentOf = (data) => (codec === 'AV1' ? Array.from(obusOf(data), ({ type, body }) => [type, body]) : data);
    const expected = encoded.map((frame, place) => (Array.isArray(frame) ? joinAnnexB(frame) : frames[place].data));
    expect(found.map(contentOf)).toEqual(expected.map(contentOf));
  });

  test('a keyframe is fragmented, is known for one, and comes back as it was', () => {
    expect(Math.max(...payloads.flat().map(({ length }) => length))).toBe(PAYLOAD_BYTES);
    const inspect = createInspector(format);
    const starts = payloads.map((frame, place) =>
      frame.map((payload) => inspect(payload, place, false)).filter(({ startsKeyframe }) => startsKeyframe),
    );
    expect(starts).toMatchObject([[{ picture: { width: 330, height: 186 } }], [], []]);
    expect(payloads.map(createDepacketizer(format))).toEqual(frames);
  });
});

test.each([
  ['H264', [0, 0, 0, 9, 0x41]],
  ['AV1', [0x32, 9, 0]],
])('a frame of %s whose unit is cut short is malformed', (codec, bytes) => {
  expect(() => createPacketizer(codec)({ data: Buffer.from(bytes) })).toThrow(MalformedError);
});
