// What the relay does to single packets, on both send paths.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { H265RtpPayload } from 'werift';
import { fromNtp, toNtp } from '../../relay-node/protocols/rtcp/ntp.ts';
import { EXTENSION } from '../../relay-node/protocols/rtp/extensions.ts';
import { publishLikeObs } from '../clients/obs-like.ts';
import { audioSection, videoSection } from '../clients/offers.ts';
import { bindingRequest, CM, GCM } from '../clients/probe.ts';
import { opensslPem } from '../harness/certificates.ts';
import { annexBFrames, decodeFrameNumbers, opusPackets } from '../harness/clips.ts';
import { inProofOnly } from '../harness/every-case.ts';
import { loopbackSocket, seededRandom, startLossyLink } from '../harness/lossy-link.ts';
import { expectFlow, openProbe, publishProbe, SSRC, watchProbe } from '../harness/probes.ts';
import { temporaryDirectory } from '../harness/process.ts';
import { startServer } from '../harness/server.ts';

const nack = ({ ssrc, sequenceNumber }) => ({
  type: 'nack',
  ssrc: 1,
  mediaSsrc: ssrc,
  sequenceNumbers: [sequenceNumber],
});

// The suite has the portable path in cli.test.ts, and compares its bytes with the native one's in kernels.test.ts.
describe.each(['native', ...inProofOnly('portable')])('on the %s send path', (sendPath) => {
  let server;
  beforeAll(async () => {
    server = await startServer(['--send-path', sendPath, '--public-ip', '127.0.0.1,::1']);
  });
  afterAll(() => server?.stop());

  test('each viewer gets its own payload type and extension ids, over IPv4 or IPv6, with either cipher', async () => {
    const extmaps = (ids) => Object.entries(ids).map(([name, id]) => `a=extmap:${id} ${EXTENSION[name]}`);
    const stream = await server.newStream();
    const publisher = await publishProbe(stream, {
      address: '::1',
      section: { lines: extmaps({ playoutDelay: 20, transportCc: 2 }) },
    });
    const viewers = await Promise.all([
      watchProbe(stream, {
        profiles: [GCM],
        section: { payloadType: 102, lines: extmaps({ mid: 4, playoutDelay: 9 }) },
      }),
      watchProbe(stream, {
        profiles: [CM],
        address: '::1',
        section: { payloadType: 35, lines: extmaps({ playoutDelay: 1 }) },
      }),
      watchProbe(stream),
    ]);
    const delay = Buffer.of(1, 2, 3);
    publisher.say('first', {
      extensions: [
        { id: 2, data: Buffer.of(0, 1) },
        { id: 20, data: delay },
      ],
    });
    await expectFlow(publisher, ...viewers);
    expect(viewers.map(({ rtp: [{ payloadType, extensions }] }) => [payloadType, extensions])).toEqual([
      [
        102,
        [
          { id: 4, data: Buffer.from('0') },
          { id: 9, data: delay },
        ],
      ],
      [35, [{ id: 1, data: delay }]],
      [96, []],
    ]);
    for (const { rtp, sections } of viewers) expect(rtp[0].ssrc).toBe(sections[0].encodings[0].ssrc);
    expect((await server.api('/relays')).items[0].sendPath).toBe(sendPath);
  });

  test.each([GCM, CM])('with %s, a retransmission on the original SSRC is byte-identical', async (profile) => {
    const stream = await server.newStream();
    const publisher = await publishProbe(stream);
    const viewer = await watchProbe(stream, {
      profiles: [profile],
      section: { lines: [`a=extmap:3 ${EXTENSION.mid}`] },
    });
    const datagrams = [];
    viewer.on('datagram', (datagram) => (datagram[1] & 0x7f) === 96 && datagram[0] >= 128 && datagrams.push(datagram));
    await expectFlow(publisher, viewer);
    viewer.sendRtcp(nack(viewer.rtp[0]));
    await expect.poll(() => datagrams).toHaveLength(2);
    expect(datagrams[1]).toEqual(datagrams[0]);
  });

  test('numbering is unbroken across wraps, a new SSRC and a new publisher', async () => {
    const stream = await server.newStream();
    const first = await publishProbe(stream, { firstIndex: 65_534 });
    const viewer = await watchProbe(stream);
    for (let n = 0; n < 4; n++) first.say('old', { timestamp: (2 ** 32 - 6_000 + 3_000 * n) % 2 ** 32 });
    await expect.poll(() => first.say('moved', { ssrc: SSRC + 1 }) ?? viewer.texts()).toContain('moved');
    await fetch(first.location, { method: 'DELETE' });
    await expect.poll(() => first.closedBy).toBe('close_notify');
    await expectFlow(await publishProbe(stream, { firstIndex: 9, section: { payloadType: 120 } }), viewer);

    const steps = (field, range) =>
      viewer.rtp.slice(1).map((packet, at) => (packet[field] - viewer.rtp[at][field] + range) % range);
    expect(new Set(steps('sequenceNumber', 2 ** 16))).toEqual(new Set([1]));
    expect(steps('timestamp', 2 ** 32).slice(0, 3)).toEqual([3_000, 3_000, 3_000]);
    expect(Math.max(...steps('timestamp', 2 ** 32))).toBeLessThan(60 * 90_000);
  });
});

describe('with an RSA-4096 certificate', () => {
  const directory = temporaryDirectory();
  let server;
  beforeAll(async () => {
    const file = join(directory.path, 'rsa.pem');
    writeFileSync(file, opensslPem('rsa:4096'));
    server = await startServer(['--dtls-cert', file, '--dtls-key', file]);
  });
  afterAll(() => server?.stop().then(directory.remove));

  test.each(['active', 'passive'])(
    'a peer with setup:%s connects through loss, in datagrams of 1,200 bytes',
    async (setup) => {
      const link = await startLossyLink(server.webrtcPort, { loss: 0.15, seed: 4 });
      onTestFinished(link.close);
      const stream = await server.newStream();
      await publishProbe(stream);
      await watchProbe(stream, { setup, viaPort: link.port });
      expect(link.largestDown).toBeGreaterThan(1_100);
      expect(link.largestDown).toBeLessThanOrEqual(1_200);
    },
  );

  test('H.265 from libdatachannel reaches a late viewer, and FFmpeg decodes every frame', async () => {
    const stream = await server.newStream();
    const clip = annexBFrames('H265', { seconds: 4 });
    const frames = (n) => clip[n % clip.length].filter((unit) => n < 30 || ![32, 33, 34].includes(unit[0] >> 1));
    const publisher = await publishLikeObs(stream.whip, { codec: 'H265', frames, opus: opusPackets() });
    onTestFinished(publisher.close);
    await expect.poll(() => publisher.sent.video).toBeGreaterThan(31);
    const viewer = await watchProbe(stream, { section: { codec: 'H265' } });
    await expect.poll(() => viewer.rtp.filter(({ marker }) => marker).length).toBeGreaterThan(70);

    const isVps = ({ payload }) => payload[0] >> 1 === 32;
    const packets = viewer.rtp.slice(viewer.rtp.findIndex(isVps), viewer.rtp.findLastIndex(({ marker }) => marker) + 1);
    let fragment;
    const units = packets.flatMap(({ payload }) => {
      const parsed = H265RtpPayload.deSerialize(payload, fragment);
      fragment = parsed.fragment;
      return parsed.payload ?? [];
    });
    const numbers = decodeFrameNumbers('hevc', Buffer.concat(units));
    expect(numbers.length).toBeGreaterThan(35);
    expect(numbers).toEqual(numbers.map((_, at) => (numbers[0] + at) % clip.length));
    expect((await server.api(`/streams/${stream.path}`)).tracks[1]).toMatchObject({
      codec: 'H265',
      width: 320,
      height: 180,
    });
  });
});

describe('sessions', () => {
  let server;
  beforeAll(async () => {
    server = await startServer();
  });
  afterAll(() => server?.stop());

  test("a publisher's sender reports put audio and video on one clock for the viewer", async () => {
    const stream = await server.newStream();
    const publisher = await openProbe(stream.whip, 'sendonly', {
      sections: [audioSection({ ssrc: 1 }), videoSection({ ssrc: 2 })],
    });
    const viewer = await openProbe(stream.whep, 'recvonly');
    // The two packets arrive together, but the reports say that the picture was captured 700 ms before the sound.
    const tracks = [
      { ssrc: 1, payloadType: 111, ticksPerMs: 48, ageMs: 0 },
      { ssrc: 2, payloadType: 96, ticksPerMs: 90, ageMs: 700 },
    ];
    for (const { ssrc, payloadType, ticksPerMs, ageMs } of tracks) {
      const counts = { packetCount: 0, octetCount: 0, reports: [] };
      publisher.sendRtcp({
        type: 'sender-report',
        ssrc,
        ntp: toNtp(1e12),
        rtpTimestamp: 5 + ageMs * ticksPerMs,
        ...counts,
      });
      publisher.sendRtp({ index: 1, ssrc, payloadType, timestamp: 5, payload: Buffer.from('media') });
    }
    const reportFor = ({ ssrc }) =>
      viewer.rtcp.find((packet) => packet.type === 'sender-report' && packet.ssrc === ssrc);
    await expect.poll(() => viewer.rtp.filter(reportFor)).toHaveLength(2);
    const [sound, picture] = tracks.map(({ payloadType, ticksPerMs }) => {
      const packet = viewer.rtp.find((candidate) => candidate.payloadType === payloadType);
      const { ntp, rtpTimestamp } = reportFor(packet);
      return fromNtp(ntp, Date.now()) + ((packet.timestamp - rtpTimestamp) | 0) / ticksPerMs;
    });
    expect(sound - picture).toBeCloseTo(700, 0);
  });

  test('a storm of PLIs from many viewers reaches the publisher as a trickle', async () => {
    const stream = await server.newStream();
    const publisher = await publishProbe(stream);
    const viewers = await Promise.all(Array.from({ length: 10 }, () => watchProbe(stream)));
    for (const viewer of viewers)
      viewer.sendRtcp(...Array(20).fill({ type: 'pli', ssrc: 1, mediaSsrc: viewer.sections[0].encodings[0].ssrc }));
    const requests = async (action) =>
      (await server.sessions(stream.path))
        .filter((session) => session.action === action)
        .reduce((sum, { statistics }) => sum + statistics.keyframeRequests, 0);
    await expect.poll(() => requests('play')).toBe(200);
    await expect.poll(() => publisher.rtcp).toContainEqual(expect.objectContaining({ type: 'pli', mediaSsrc: SSRC }));
    expect(await requests('publish')).toBeLessThan(20);
  });

  test('close_notify ends a session at once, and a viewer that cannot decode the next publisher is let go', async () => {
    const stream = await server.streamIn({ transcodeVideo: false });
    const publisher = await publishProbe(stream);
    const viewer = await watchProbe(stream);
    publisher.close();
    await expect.poll(() => server.endings(stream.path)).toEqual(['publish peer-closed']);
    await publishProbe(stream, { section: { codec: 'VP8' } });
    await expect.poll(() => viewer.closedBy).toBe('close_notify');
    await expect.poll(() => server.endings(stream.path)).toContain('play codec-changed');
  });

  test('a peer whose certificate is not the one in its offer is refused', async () => {
    const stream = await server.newStream();
    await expect(publishProbe(stream, { fingerprint: Array(32).fill('00').join(':') })).rejects.toThrow(
      'bad_certificate',
    );
    await expect.poll(() => server.endings(stream.path)).toEqual(['publish dtls-failed']);
  });

  test('junk from strangers and from peers is counted, creates nothing and disturbs nobody', async () => {
    const [calm, stormy] = await Promise.all([server.newStream(), server.newStream()]);
    const [publisher, vandal] = await Promise.all([publishProbe(calm), publishProbe(stormy)]);
    const [viewer, witness] = await Promise.all([watchProbe(calm), watchProbe(stormy)]);
    const stranger = await loopbackSocket();
    onTestFinished(() => stranger.close());
    const random = seededRandom(1);
    const junk = (first, length = 1 + Math.floor(200 * random())) =>
      Buffer.from(Array.from({ length }, (_, at) => first[at] ?? 256 * random()));
    const ufrag = /ice-ufrag:(\w+)/.exec(viewer.answer)[1];

    for (let round = 0; round < 40; round++) {
      const raw = [
        junk([]),
        junk([0, 1]),
        junk([22, 254, 253]),
        junk([0x80, 96]),
        junk([0x80, 200]),
        junk([0x80], 9_000),
        Buffer.alloc(0),
      ];
      for (const datagram of [...raw, bindingRequest(`${ufrag}:x`, 'guess')]) {
        stranger.send(datagram, server.webrtcPort, '127.0.0.1');
        vandal.send(datagram);
      }
      vandal.send(vandal.sealRtcp(junk([0x81, 200 + (round % 7), 0, round % 9, 0, 0, 0, 1], 40)));
      vandal.send(vandal.sealRtp(Buffer.from([0xa0, 96, 0, round, 0, 0, 0, 0, 0, 0, 0, 9, 200]), round));
      vandal.say('x', { payloadType: 50 });
      vandal.say(junk([24 + (round % 5)]));
      await expectFlow(publisher, viewer);
    }

    await expectFlow(vandal, witness);
    expect(Object.keys(await server.dropped())).toEqual(
      expect.arrayContaining([
        ...[
          'unknown-protocol',
          'oversized',
          'no-session',
          'stun-unauthentic',
          'srtp-unauthentic',
          'rtp-not-negotiated',
        ],
        ...['malformed-stun', 'malformed-dtls', 'malformed-rtp', 'malformed-rtcp'],
      ]),
    );
    expect([viewer.rtp.length, server.endings(calm.path), server.endings(stormy.path)]).toEqual([40, [], []]);
  });
});
