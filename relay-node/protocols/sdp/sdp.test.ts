import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Refusal } from '../../../shared/refusal.ts';
import { audioSection, makeOffer, videoSection } from '../../../test/clients/offers.ts';
import { writeAnswer } from './answer.ts';
import { readRestart } from './ice-credentials.ts';
import { negotiatePublisher, negotiateViewer } from './negotiation.ts';
import { parseOffer } from './offer.ts';

const ICE = { credentials: { ufrag: 'mine', password: 'secret' }, addresses: ['192.0.2.1', '2001:db8::1'], port: 8189 };
const FINGERPRINT = { algorithm: 'sha-256', digest: Buffer.alloc(32, 0xcd) };
const format = (codec, parameters = {}) => ({ codec, parameters: new Map(Object.entries(parameters)) });
const BOTH = [format('H264'), format('opus')];

function answerPublisher(text) {
  const offer = parseOffer(text);
  return writeAnswer(offer, negotiatePublisher(offer), ICE, FINGERPRINT);
}

function answerViewer(text, tracks = BOTH) {
  const offer = parseOffer(text);
  const sending = { ssrc: 10, rtxSsrc: 11, cname: 'name' };
  return writeAnswer(
    offer,
    negotiateViewer(offer, tracks).map((section) => ({ ...section, sending })),
    ICE,
    FINGERPRINT,
  );
}

const lines = (answer, pattern) => answer.split('\r\n').filter((line) => pattern.test(line));

describe("publishers' habits", () => {
  test('OBS: transport attributes at session level, group:LS and OPUS', () => {
    const [head, ...media] = makeOffer('sendonly')
      .replace('opus', 'OPUS')
      .split(/(?=m=)/);
    const transport = /a=(ice-|setup|fingerprint).*\r\n/g;
    const offer = `${head}a=group:LS 0 1\r\n${media[0].match(transport).join('')}${media.join('').replace(transport, '')}`;
    expect(lines(answerPublisher(offer), /rtpmap|setup|recvonly/)).toEqual([
      ...['a=setup:passive', 'a=recvonly', 'a=rtpmap:111 opus/48000/2'],
      ...['a=setup:passive', 'a=recvonly', 'a=rtpmap:96 H264/90000'],
    ]);
  });

  test('FFmpeg: setup:passive, a bundle that names a missing section, and malformed attributes', () => {
    const sections = [
      videoSection({ lines: ['a=rtcp-fb96 nack', 'a=ssrc-group:', 'a=extmap:x', 'a=msid-semantic: WMS'] }),
    ];
    const offer = makeOffer('sendonly', { sections, setup: 'passive' })
      .replace('BUNDLE 0', 'BUNDLE 0 1')
      .replace('mid:0', 'mid:1');
    expect(lines(answerPublisher(offer), /setup|group|candidate:/)).toEqual([
      'a=group:BUNDLE 1',
      'a=setup:active',
      'a=candidate:1 1 udp 2130706431 192.0.2.1 8189 typ host',
      'a=candidate:2 1 udp 2130706175 2001:db8::1 8189 typ host',
    ]);
  });

  test('GStreamer: named mids, Opus on 96, and H.264 with no fmtp', () => {
    const sections = [
      audioSection({ payloadType: 96 }),
      { kind: 'video', payloadTypes: [97], lines: ['a=rtpmap:97 H264/90000'] },
    ];
    const offer = makeOffer('sendrecv', { sections })
      .replace('BUNDLE 0 1', 'BUNDLE audio0 video1')
      .replace('mid:0', 'mid:audio0')
      .replace('mid:1', 'mid:video1');
    expect(lines(answerPublisher(offer), /^m=|group/)).toEqual([
      'a=group:BUNDLE audio0 video1',
      'm=audio 9 UDP/TLS/RTP/SAVPF 96',
      'm=video 9 UDP/TLS/RTP/SAVPF 97',
    ]);
  });

  test('static payload types need no rtpmap, and line ends and a byte-order mark do not matter', () => {
    const offer = makeOffer('sendonly', { sections: [{ kind: 'audio', payloadTypes: [18, 8, 0], lines: [] }] });
    expect(lines(answerPublisher(`\uFEFF${offer.replaceAll('\r\n', ' \n')}`), /rtpmap/)).toEqual([
      'a=rtpmap:8 PCMA/8000',
    ]);
  });
});

describe('viewers', () => {
  const h264 = (entries) => ({
    kind: 'video',
    payloadTypes: entries.map((_, at) => 100 + at),
    lines: entries.flatMap(([profile, mode], at) => [
      `a=rtpmap:${100 + at} H264/90000`,
      `a=fmtp:${100 + at} packetization-mode=${mode};profile-level-id=${profile}`,
    ]),
  });

  test.each([
    ['42e01f', 102],
    ['4d401f', 103],
    ['640028', 104],
    ['f4001f', 104],
  ])('an H.264 stream of profile %s gets the closest entry in mode 1', (profile, payloadType) => {
    const sections = [
      h264([
        ['640028', 0],
        ['42001f', 1],
        ['42e01f', 1],
        ['4d001f', 1],
        ['64001f', 1],
      ]),
    ];
    const answer = answerViewer(makeOffer('recvonly', { sections }), [format('H264', { 'profile-level-id': profile })]);
    expect(lines(answer, /rtpmap/)).toEqual([`a=rtpmap:${payloadType} H264/90000`]);
  });

  test('a kind that the stream lacks is inactive, and a data section is rejected', () => {
    const data = { kind: 'application', payloadTypes: ['webrtc-datachannel'], lines: [] };
    const answer = answerViewer(makeOffer('recvonly', { sections: [videoSection(), audioSection(), data] }), [
      format('opus'),
    ]);
    expect(lines(answer, /^m=|group|only|inactive/).map((line) => line.split(' UDP')[0])).toEqual([
      ...['a=group:BUNDLE 0 1', 'm=video 9', 'a=inactive'],
      ...['m=audio 9', 'a=sendonly', 'm=application 0'],
    ]);
  });

  test("a viewer without the stream's codec is told what the stream has", () => {
    const offer = makeOffer('recvonly', { sections: [audioSection(), videoSection({ codec: 'VP8' })] });
    expect(() => answerViewer(offer)).toThrow(/The stream has H264 video and opus audio.*does not offer H264.*VP8/);
  });
});

describe('refusals name the cause', () => {
  const valid = makeOffer('sendonly');
  test.each([
    ['{"sdp":1}', 'bad-sdp', 'must begin with "v=0"'],
    ['v=0\r\n', 'bad-sdp', 'no m= section'],
    [`${valid}nonsense`, 'bad-sdp', 'not of the form "x=value"'],
    [`${valid}m=video`, 'bad-sdp', 'm=kind port'],
    [`${valid}a=${'x'.repeat(5_000)}`, 'bad-sdp', 'over 4096 characters'],
    [makeOffer('sendonly', { sections: Array(9).fill(audioSection()) }), 'bad-sdp', 'the limit is 8'],
    [valid.replace(/a=ice-pwd.*/g, ''), 'bad-sdp', 'a=ice-pwd'],
    [valid.replaceAll('sha-256', 'md5'), 'bad-sdp', 'a=fingerprint made with'],
    [valid.replaceAll('AB:AB', 'AB'), 'bad-sdp', 'not a sha-256 digest'],
    [valid.replaceAll('actpass', 'holdconn'), 'bad-sdp', 'a=setup'],
    [valid.replace('mid:1', 'mid:0'), 'bad-sdp', 'same a=mid'],
    [makeOffer('recvonly'), 'no-usable-track', 'use its WHEP URL'],
    [valid.replace('H264', 'MP4V-ES'), 'no-usable-track', 'H264, H265, VP8, VP9, AV1'],
    [makeOffer('sendonly', { sections: [audioSection(), audioSection()] }), 'no-usable-track', 'more than one audio'],
    [valid.replace(/a=group.*/, ''), 'no-usable-track', 'max-bundle'],
  ])('case %#', (offer, code, cause) => {
    expect(() => answerPublisher(offer)).toThrow(
      expect.objectContaining({ code, message: expect.stringContaining(cause) }),
    );
  });
});

test('a damaged offer is refused, or gets an answer of printable lines under 8 KB', async () => {
  const valid = makeOffer('sendrecv', { sections: [audioSection({ ssrc: 1 }), videoSection({ ssrc: 2, rtx: true })] });
  const junk = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('\n', ' ', '0', '1e9', ':', '=', '\nm=video 0 x y\n', 'x'.repeat(3_000)),
  );
  const edits = fc.array(fc.tuple(fc.nat(valid.length), fc.nat(12), junk), { minLength: 1, maxLength: 3 });
  const property = fc.property(edits, fc.constantFrom(answerPublisher, answerViewer), (changes, answer) => {
    const offer = changes.reduce((text, [at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut), valid);
    let text;
    try {
      text = answer(offer);
    } catch (error) {
      return void expect(error).toBeInstanceOf(Refusal);
    }
    expect(text).toMatch(/^([a-z]=[ -~]+\r\n)+$/);
    expect(text.length).toBeLessThan(8_000);
  });
  await fc.assert(property, { seed: 1, numRuns: 3_000 });
});

test('a fragment restarts ICE only if its credentials are new', () => {
  const known = [{ ufrag: '1234', password: 'old' }];
  const candidate = 'm=audio 9 RTP/AVP 0\r\na=mid:0\r\na=candidate:1 1 udp 1 192.0.2.9 9 typ host\r\n';
  for (const same of ['', 'a=ice-ufrag:1234\r\n', 'a=ice-ufrag:1234\r\na=ice-pwd:old\r\n']) {
    expect(readRestart(same + candidate, known)).toBeUndefined();
  }
  expect(readRestart(`${candidate}a=ice-ufrag:5678\r\na=ice-pwd:new`, known)).toEqual([
    { ufrag: '5678', password: 'new' },
  ]);
  expect(() => readRestart('a=ice-ufrag:5678', known)).toThrow('needs both');
});

test('what is kept of a bloated offer is bounded', () => {
  const many = (count, line) => Array.from({ length: count }, (_, n) => line(n));
  const parameters = `a=fmtp:96 ${many(500, (n) => `p${n}=1`).join(';')}`;
  const sections = [videoSection({ codec: 'VP8', lines: [parameters, ...many(2_000, (n) => `a=rtcp-fb:* f${n}`)] })];
  const [{ formats }] = parseOffer(makeOffer('recvonly', { sections })).sections;
  expect(formats.map(({ parameters, feedback }) => [parameters.size, [...feedback]])).toEqual([
    [32, ['nack', 'nack pli']],
  ]);
});
