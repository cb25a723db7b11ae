import { expect, test } from 'vitest';
import { judgeMedia, judgeReach, judgeRelays } from './diagnosis.ts';

const silent = (address) => ({ to: { address, port: 8189 }, failure: 'does not answer' });
const answering = (address) => ({ to: { address, port: 8189 }, socket: {}, roundTripMs: 1 });

test.each([
  [[answering('192.0.2.1'), silent('10.0.0.1')], 'ok', undefined],
  [[silent('10.0.0.1'), answering('192.0.2.1')], 'warn', expect.stringContaining('Put 192.0.2.1 first')],
  [[silent('10.0.0.1'), silent('127.0.0.1')], 'fail', expect.stringContaining('its outside address')],
  [[silent('192.0.2.1')], 'fail', expect.stringContaining('port seems closed')],
])('with the edge on a public address, candidates %# are judged', (advertised, verdict, cure) => {
  const finding = judgeReach(advertised, silent('192.0.2.1'), '192.0.2.1');
  expect([finding.verdict, finding.cure]).toEqual([verdict, cure]);
});

test("Linux's default socket buffers get the command that raises them", () => {
  const relay = { id: 'a', connected: true, sendPath: 'native', sessions: 0, maxSessions: 1 };
  const warnings = (socketBufferBytes) =>
    judgeRelays([{ ...relay, socketBufferBytes }]).filter(({ verdict }) => verdict !== 'ok');
  expect(warnings(212_992)).toMatchObject([
    { detail: expect.stringContaining('208 KB'), cure: expect.stringContaining('rmem_max=8388608') },
  ]);
  expect(warnings(8 * 2 ** 20)).toEqual([]);
  expect(judgeRelays([{ id: 'a', connected: false }])).toMatchObject([{ verdict: 'fail' }]);
});

test('loss is a warning, and no media at all a failure', () => {
  expect([100, 90, 0].map((count) => judgeMedia(100, Array(count).fill(1)).verdict)).toEqual(['ok', 'warn', 'fail']);
});
