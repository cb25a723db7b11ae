import { describe, expect, test } from 'vitest';
import { makeOffer, videoSection } from '../../../test/clients/offers.ts';
import { EXTENSION } from '../rtp/extensions.ts';
import { simulcastLines } from './encodings.ts';
import { negotiatePublisher, negotiateViewer, withCongestionFeedback } from './negotiation.ts';
import { parseOffer } from './offer.ts';

const RID = `a=extmap:2 ${EXTENSION.rid}`;
const offerWith = (direction, section) => parseOffer(makeOffer(direction, { sections: [videoSection(section)] }));
const encodingsOf = (...lines) => negotiatePublisher(offerWith('sendonly', { lines }))[0].offered.encodings;

describe('simulcast', () => {
  test('by rid takes paused layers, and the first of alternatives', () => {
    const encodings = encodingsOf(RID, 'a=simulcast:send 0;~half,other;q_4');
    expect(encodings.map(({ layer }) => layer)).toEqual(['0', 'half', 'q_4']);
    expect(simulcastLines(encodings)).toEqual([
      'a=rid:0 recv',
      'a=rid:half recv',
      'a=rid:q_4 recv',
      'a=simulcast:recv 0;half;q_4',
    ]);
  });

  test('with one rid is a plain video, whose rid is still answered', () => {
    const encodings = encodingsOf(RID, 'a=simulcast:send 0');
    expect([encodings, simulcastLines(encodings).length]).toEqual([[{ rid: '0' }], 2]);
  });

  test('by SSRC group pairs each with its repairs', () => {
    expect(encodingsOf('a=ssrc-group:FID 30 31', 'a=ssrc-group:SIM 10 20 30', 'a=ssrc-group:FID 10 11')).toEqual([
      { layer: '0', ssrc: 10, rtxSsrc: 11 },
      { layer: '1', ssrc: 20 },
      { layer: '2', ssrc: 30, rtxSsrc: 31 },
    ]);
  });

  test.each([
    [[RID, 'a=simulcast:send a;b;c;d;e'], 'a,b,c,d'],
    [['a=ssrc-group:SIM 1 2 3 4 5'], '0,1,2,3'],
    [[RID, 'a=simulcast:send a;b;a'], 'a,b'],
    [[RID, 'a=simulcast:send a;auto;;b;seventeen-letters'], 'a,b'],
    [['a=simulcast:send a;b'], ''],
  ])('of %j, the layers taken are "%s"', (lines, ids) =>
    expect(
      encodingsOf(...lines)
        .map(({ layer }) => layer)
        .join(),
    ).toBe(ids),
  );
});

test.each([
  [{ rtx: true }, 3, 'transport-cc'],
  [{ rtx: false }, 3, 'goog-remb'],
  [{ rtx: true }, 15, 'goog-remb'],
])('a viewer with %j and extension id %i is asked for %s', (section, id, name) => {
  const lines = [`a=extmap:${id} ${EXTENSION.transportCc}`, 'a=rtcp-fb:96 transport-cc', 'a=rtcp-fb:96 goog-remb'];
  const offer = offerWith('recvonly', { ...section, lines });
  const [{ formats, extensions }] = negotiateViewer(offer, [{ codec: 'H264', parameters: new Map() }]).map(
    withCongestionFeedback,
  );
  expect([[...formats[0].feedback], extensions.has(EXTENSION.transportCc)]).toEqual([
    ['nack', 'nack pli', name],
    name === 'transport-cc',
  ]);
});
