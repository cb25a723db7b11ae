import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { RtpHeader, SrtcpSession, SrtpSession } from 'werift';
import { MalformedError } from '../malformed.ts';
import { serializeRtcp } from '../rtcp/serialize.ts';
import { serializeRtp } from '../rtp/packet.ts';
import { deriveSessionKeys, SRTP_PROFILES } from './keys.ts';
import { MAX_SSRCS, RTP_REPLAY_WINDOW, SrtpReceiver } from './receiver.ts';
import { SrtpSender } from './sender.ts';
import { createTransform } from './transform.ts';

const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
const CM = 'AES_CM_128_HMAC_SHA1_80';

describe('RFC 3711', () => {
  test('B.2: the keystream', () => {
    const keys = { key: hex('2B7E151628AED2A6ABF7158809CF4F3C'), salt: hex('F0F1F2F3F4F5F6F7F8F9FAFBFCFD') };
    const zeros = Buffer.concat([Buffer.of(0x80)], 12 + 48);
    expect(
      createTransform({ ...keys, profile: CM, authKey: Buffer.alloc(20) })
        .sealRtp(zeros, 0)
        .subarray(12, 60),
    ).toEqual(
      hex('E03EAD0935C95E80E166B16DD92B4EB4 D23513162B02D0F72A43A2FE4A5F97AB 41E95B3BB0A2E8DD477901E4FCA894C0'),
    );
  });

  test('B.3: key derivation', () => {
    const master = {
      profile: CM,
      key: hex('E1F97A0D3E018BE0D64FA32C06DE4139'),
      salt: hex('0EC675AD498AFEEBB6960B3AABE6'),
    };
    expect(deriveSessionKeys(master, 'rtp')).toEqual({
      profile: CM,
      key: hex('C61E7A93744F39EE10734AFE3FF7A087'),
      salt: hex('30CBBC08863D8C85D49DB34A9AE1'),
      authKey: hex('CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4'),
    });
  });
});

describe('RFC 7714', () => {
  const keys = { key: hex('000102030405060708090a0b0c0d0e0f'), salt: Buffer.from('Quid pro quo') };
  const transform = createTransform({ ...keys, profile: 'AEAD_AES_128_GCM' });

  test('16.1: SRTP', () => {
    const plain = Buffer.concat([
      hex('8040f17b 8041f8d3 5501a0b2'),
      Buffer.from('Gallia est omnis divisa in partes tres'),
    ]);
    const sealed = hex(`8040f17b 8041f8d3 5501a0b2 f24de3a3 fb34de6c acba861c 9d7e4bca be633bd5 0d294e6f 42a5f47a
      51c7d19b 36de3adf 8833899d 7f27beb1 6a9152cf 765ee439 0cce`);
    expect(transform.sealRtp(plain, 0xf17b)).toEqual(sealed);
    expect(transform.openRtp(sealed, 0xf17b)).toEqual(plain);
  });

  test('17.1: SRTCP', () => {
    const plain = hex(
      `81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61 ${'deadbeef'.repeat(5)}`,
    );
    const sealed = hex(`81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d c676a5f1 730d6fda
      4ce09b46 86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4`);
    expect(transform.sealRtcp(plain, 0x5d4)).toEqual(sealed);
    expect(transform.openRtcp(sealed, transform.rtcpIndex(sealed))).toEqual(plain);
  });
});

describe.each(Object.keys(SRTP_PROFILES))('%s', (profile) => {
  const master = { profile, key: randomBytes(16), salt: randomBytes(SRTP_PROFILES[profile].saltBytes) };
  const plain = (index, ssrc = 7) =>
    serializeRtp({
      marker: false,
      payloadType: 96,
      sequenceNumber: index % 65_536,
      timestamp: 1,
      ssrc,
      extensions: [],
      payload: Buffer.from(`packet ${index}`),
    });
  const sealed = (index, ssrc) => new SrtpSender(master).sealRtp(plain(index, ssrc), index);
  const report = serializeRtcp([{ type: 'pli', ssrc: 7, mediaSsrc: 8 }]);

  test('werift agrees in both directions, across a rollover', () => {
    const keys = {
      localMasterKey: master.key,
      localMasterSalt: master.salt,
      remoteMasterKey: master.key,
      remoteMasterSalt: master.salt,
    };
    const config = { keys, profile: SRTP_PROFILES[profile].id };
    const [theirs, theirRtcp, ours] = [new SrtpSession(config), new SrtcpSession(config), new SrtpReceiver(master)];
    for (let index = 65_530; index < 65_545; index++) {
      expect(theirs.decrypt(sealed(index))).toEqual(plain(index));
      expect(ours.openRtp(theirs.encrypt(plain(index).subarray(12), RtpHeader.deSerialize(plain(index))))).toEqual(
        plain(index),
      );
    }
    expect(theirRtcp.decrypt(new SrtpSender(master).sealRtcp(report))).toEqual(report);
    expect(ours.openRtcp(theirRtcp.encrypt(report))).toEqual(report);
  });

  test('packets reordered across a rollover are accepted, each once', () => {
    const receiver = new SrtpReceiver(master);
    const order = [65_533, 65_537, 65_535, 65_536, 65_534, 90_000, 120_000, 131_073, 131_071];
    for (const index of order) {
      expect(receiver.openRtp(sealed(index))).toEqual(plain(index));
      expect(receiver.openRtp(sealed(index))).toBe('srtp-replayed');
    }
  });

  test('a stream whose packets before the first rollover were all lost is accepted', () => {
    expect(new SrtpReceiver(master).openRtp(sealed(65_537))).toEqual(plain(65_537));
  });

  test('a packet from before the replay window is refused', () => {
    const receiver = new SrtpReceiver(master);
    receiver.openRtp(sealed(10 + RTP_REPLAY_WINDOW));
    expect(receiver.openRtp(sealed(10))).toBe('srtp-replayed');
    expect(receiver.openRtp(sealed(11))).toEqual(plain(11));
  });

  test('replayed SRTCP is refused', () => {
    const [receiver, packet] = [new SrtpReceiver(master), new SrtpSender(master).sealRtcp(report)];
    expect([receiver.openRtcp(packet), receiver.openRtcp(packet)]).toEqual([report, 'srtp-replayed']);
  });

  test('a change to any byte is refused, and leaves no state behind', () => {
    const receiver = new SrtpReceiver(master);
    const altered = (packet, at) => Buffer.from(packet).fill(packet[at] ^ 0x40, at, at + 1);
    const [rtp, rtcp] = [sealed(5), new SrtpSender(master).sealRtcp(report)];
    for (let at = 1; at < rtp.length; at++) expect(receiver.openRtp(altered(rtp, at))).toBe('srtp-unauthentic');
    for (let at = 0; at < rtcp.length; at++) expect(receiver.openRtcp(altered(rtcp, at))).toBe('srtp-unauthentic');
    for (let ssrc = 100; ssrc < 200; ssrc++) receiver.openRtp(altered(sealed(5, ssrc), 14));
    expect([receiver.openRtp(rtp), receiver.openRtcp(rtcp)]).toEqual([plain(5), report]);
    expect(() => receiver.openRtp(rtp.subarray(0, 20))).toThrow(MalformedError);
  });

  test('a peer gets state for only so many SSRCs', () => {
    const receiver = new SrtpReceiver(master);
    for (let ssrc = 1; ssrc <= MAX_SSRCS; ssrc++) receiver.openRtp(sealed(1, ssrc));
    expect(receiver.openRtp(sealed(1, MAX_SSRCS + 1))).toBe('srtp-too-many-ssrcs');
    expect(receiver.openRtp(sealed(2, 1))).toEqual(plain(2, 1));
  });
});
