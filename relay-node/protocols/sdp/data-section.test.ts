import { expect, test } from 'vitest';
import { makeOffer, videoSection } from '../../../test/clients/offers.ts';
import { writeAnswer, writeRestartFragment } from './answer.ts';
import { dataSectionIn } from './data-section.ts';
import { negotiatePublisher } from './negotiation.ts';
import { parseOffer } from './offer.ts';

const ICE = { credentials: { ufrag: 'mine', password: 'secret' }, addresses: ['192.0.2.1'], port: 8189 };
const FINGERPRINT = { algorithm: 'sha-256', digest: Buffer.alloc(32) };
const USUAL = 'UDP/DTLS/SCTP webrtc-datachannel';

const data = (...lines) => ({ kind: 'application', payloadTypes: ['DATA'], lines });
const offerOf = (sections, form = USUAL) =>
  makeOffer('sendonly', { sections }).replaceAll('UDP/TLS/RTP/SAVPF DATA', form);
const termsOf = (text) => dataSectionIn(parseOffer(text))?.data;

function answerTo(text, write = writeAnswer) {
  const offer = parseOffer(text);
  const lines = write(offer, negotiatePublisher(offer), ICE, FINGERPRINT).split('\r\n');
  return lines.filter((line) => /^m=|group|sctp|max-message|a=candidate/.test(line)).map((line) => line.slice(0, 50));
}

test('the answer has a port and the size that the relay takes', () => {
  expect(answerTo(offerOf([videoSection(), data('a=sctp-port:5001')])).slice(-3)).toEqual([
    `m=application 9 ${USUAL}`,
    'a=sctp-port:5000',
    'a=max-message-size:262144',
  ]);
});

test("the peer's size is 64 KiB unless it says, and zero is any", () => {
  const sizes = [[], ['a=max-message-size:1000'], ['a=max-message-size:0'], ['a=max-message-size:lots']];
  const read = sizes.map((lines) => termsOf(offerOf([videoSection(), data(...lines)])).maxMessageBytes);
  expect(read).toEqual([65_536, 1_000, Infinity, 65_536]);
});

test('a section that comes first has the candidates, also after an ICE restart', () => {
  const offer = offerOf([data(), videoSection()]);
  const kinds = (lines) => lines.join().match(/m=\w+|a=candidate/g);
  expect(kinds(answerTo(offer)).slice(0, 3)).toEqual(['m=application', 'a=candidate', 'm=video']);
  expect(answerTo(offer, writeRestartFragment)).toContain(`m=application 9 ${USUAL}`);
});

test('the form of the early drafts is answered in kind', () => {
  const offer = offerOf([videoSection(), data('a=sctpmap:5001 webrtc-datachannel 1024')], 'DTLS/SCTP 5001');
  expect(termsOf(offer).sctpPort).toBe(5_001);
  expect(answerTo(offer).slice(-3, -1)).toEqual([
    'm=application 9 DTLS/SCTP 5000',
    'a=sctpmap:5000 webrtc-datachannel 65535',
  ]);
});

test('a second section, one outside the bundle and one with no usable port are rejected, and the media is not', () => {
  const offers = [
    offerOf([videoSection(), data(), data()]),
    offerOf([videoSection(), data()]).replace('BUNDLE 0 1', 'BUNDLE 0'),
    offerOf([videoSection(), data('a=sctp-port:70000')]),
  ];
  const ports = (offer) => answerTo(offer).flatMap((line) => /^m=\w+ (\d)/.exec(line)?.[1] ?? []);
  expect(offers.map((offer) => ports(offer).join())).toEqual(['9,9,0', '9,0', '9,0']);
});
