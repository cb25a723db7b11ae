// The gauge and the governor together, over a made-up link on a made-up clock.
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../../test/harness/lossy-link.ts';
import { rembPacket } from '../rtcp/remb.ts';
import { transportCcPacket } from '../rtcp/transport-cc.ts';
import { Governor } from './governor.ts';
import { LinkGauge } from './link-gauge.ts';
import { ReportGauge } from './report-gauge.ts';
import { PACKET_OVERHEAD_BYTES, SentLog } from './sent-log.ts';

const STEPS_BPS = [2_200_000, 750_000, 220_000];
const [FRAME_MS, FEEDBACK_MS, ONE_WAY_MS, PROBE_MS] = [40, 80, 30, 600];

/** `linkAt(ms)` says what the link is like. A keyframe is five frames' worth, and comes every two seconds. */
function simulate(seconds, linkAt, { stepsBps = STEPS_BPS, mayHold = true, firstNumber = 0 } = {}) {
  const [log, governor, random] = [new SentLog(), new Governor(), seededRandom(3)];
  while (log.next < firstNumber) log.add(0, 0);
  const gauge = new LinkGauge(log);
  const [arrivalsMs, feedbacks, moves] = [[], [], []];
  let [place, busyUntilMs, reported, probe] = [0, 0, firstNumber, undefined];
  const standing = () => ({ stepsBps, place, sendingBps: stepsBps[place] ?? 0, mayHold });

  function send(bytes, nowMs) {
    const { bps, queueMs = 200, loss = 0, jitterMs = 0, stalledUntilMs = 0 } = linkAt(nowMs);
    const isLost = busyUntilMs - nowMs > queueMs || random() < loss;
    if (!isLost) busyUntilMs = Math.max(busyUntilMs, nowMs) + (8000 * bytes) / bps;
    const arrivalMs = Math.max(busyUntilMs + ONE_WAY_MS + jitterMs * random(), stalledUntilMs);
    arrivalsMs[log.next] = isLost ? undefined : arrivalMs;
    log.add(bytes - PACKET_OVERHEAD_BYTES, nowMs);
  }
  function apply(move, nowMs) {
    if (!move) return;
    [place, probe] = [move.place, undefined];
    moves.push({ ...move, atMs: nowMs });
    gauge.startAfresh();
  }
  function conclude(deliveredBps, nowMs) {
    const { bps } = probe;
    probe = undefined;
    apply(governor.onProbed(bps, deliveredBps, standing(), nowMs), nowMs);
  }

  for (let nowMs = 0; nowMs < 1000 * seconds; nowMs += 10) {
    const frameBytes = ((nowMs % 2000 === 0 ? 5 : 45 / 49) * standing().sendingBps * FRAME_MS) / 8000;
    const count = nowMs % FRAME_MS === 0 ? Math.ceil(frameBytes / 1200) : 0;
    for (let packet = 0; packet < count; packet++) send(Math.round(frameBytes / count), nowMs);
    if (probe && nowMs - probe.atMs <= PROBE_MS)
      while (log.bytes - probe.bytes < (probe.bps * (nowMs - probe.atMs)) / 8000) send(325, nowMs);
    if (nowMs - probe?.atMs === PROBE_MS) probe.trial.end();
    const last = nowMs % FEEDBACK_MS === 0 ? arrivalsMs.findLastIndex((atMs) => atMs <= nowMs) : -1;
    if (last >= reported) {
      const seen = Array.from(arrivalsMs.slice(reported, last + 1), (atMs) =>
        atMs <= nowMs ? atMs + 777_777 : undefined,
      );
      const feedback = { ssrc: 1, mediaSsrc: 2, feedbackCount: 0, baseSequence: reported, arrivalsMs: seen };
      feedbacks.push({ atMs: nowMs + ONE_WAY_MS, packet: transportCcPacket(feedback) });
      // As a browser does, it reports again from a packet that was overtaken.
      const late = seen.findIndex((atMs, place) => !atMs && arrivalsMs[reported + place]);
      reported = late < 0 ? last + 1 : reported + late;
    }
    const capacityBps = feedbacks[0]?.atMs <= nowMs ? gauge.read(feedbacks.shift().packet) : undefined;
    if (capacityBps < probe?.bps) conclude(capacityBps, nowMs);
    if (capacityBps) apply(governor.onFull(capacityBps, standing(), nowMs), nowMs);
    if (probe?.trial.isComplete || nowMs - probe?.atMs > 1_400) conclude(probe.trial.deliveredBps(PROBE_MS), nowMs);
    const bps = probe ? undefined : governor.probeWanted(standing(), nowMs);
    if (bps) probe = { bps, atMs: nowMs, bytes: log.bytes, trial: gauge.beginTrial() };
  }
  return { moves, places: moves.map((move) => move.place), governor };
}

describe('a link that is cut and restored', () => {
  const cases = [20, 200, 2_000].flatMap((queueMs) => [0, 65_000].map((firstNumber) => [queueMs, firstNumber]));
  test.each(cases)('with a queue of %i ms, from number %i, goes down once and comes back', (queueMs, firstNumber) => {
    const linkAt = (ms) => (ms >= 5_000 && ms < 45_000 ? { bps: 500_000, queueMs } : { bps: 3_000_000 });
    const { moves } = simulate(70, linkAt, { firstNumber });
    const [down, ...up] = moves;
    expect(down).toMatchObject({ place: 2, isUrgent: true });
    expect(down.atMs - 5_000).toBeLessThan(700);
    expect(up.map(({ place, isUrgent, atMs }) => [place, isUrgent, atMs > 45_000 && atMs < 55_000])).toEqual([
      [1, false, true],
      [0, false, true],
    ]);
  });
});

describe('a viewer stays where it is', () => {
  test.each([
    ['on a link that only keyframes fill', () => ({ bps: 2_500_000, queueMs: 400 })],
    ['under 5% of random loss', () => ({ bps: 10_000_000, loss: 0.05 })],
    ['with 40 ms of jitter', () => ({ bps: 10_000_000, jitterMs: 40 })],
    [
      'when its radio stalls for 400 ms now and then',
      (ms) => ({ bps: 10_000_000, stalledUntilMs: ms - (ms % 3_100) + 400 }),
    ],
  ])('%s', (_, linkAt) => expect(simulate(60, linkAt).moves).toEqual([]));

  test.each([700_000, 800_000, 850_000, 900_000])(
    'on a link of %i bit/s, which one step only just fits or does not',
    (bps) => {
      const { moves } = simulate(120, () => ({ bps }));
      expect(moves.filter(({ atMs }) => atMs > 15_000)).toEqual([]);
    },
  );

  test('once it has found the step that fits', () => {
    const { places, governor } = simulate(120, () => ({ bps: 1_200_000 }));
    expect(places).toEqual([1]);
    expect(governor.capacityBps / 1_200_000).toBeCloseTo(1, 1);
  });
});

test('a link that keeps failing after each step up is tried ever less often', () => {
  const { moves } = simulate(300, (ms) => ({ bps: ms % 7_000 < 2_000 ? 1_000_000 : 3_000_000 }));
  const risesMs = moves.filter(({ place }) => place === 0).map(({ atMs }) => atMs);
  expect(risesMs.length).toBeLessThan(9);
  expect(risesMs.at(-1) - risesMs.at(-2)).toBeGreaterThan(45_000);
});

test('video that cannot pass is held back for the sake of sound, until a probe passes', () => {
  const linkAt = (ms) => ({ bps: ms < 20_000 ? 500_000 : 3_000_000 });
  const { moves } = simulate(40, linkAt, { stepsBps: [2_200_000] });
  expect(moves.map(({ place, atMs }) => [place, atMs > 2_000, atMs > 20_000])).toEqual([
    [1, true, false],
    [0, true, true],
  ]);
  expect(simulate(40, linkAt, { stepsBps: [2_200_000], mayHold: false }).moves).toEqual([]);
});

test('a slight shortfall has to last for a step down, which becomes urgent if its keyframe is late', () => {
  const governor = new Governor();
  const at = (place, nowMs) =>
    governor.onFull(2_000_000, { stepsBps: STEPS_BPS, place, sendingBps: STEPS_BPS[0] }, nowMs);
  expect([at(0, 0), at(0, 600), at(1, 1_100), at(1, 2_100)]).toEqual([
    undefined,
    { place: 1, isUrgent: false },
    undefined,
    { place: 1, isUrgent: true },
  ]);
});

describe('without transport-cc', () => {
  const report = (highestSequence, packetsLost) => ({
    type: 'receiver-report',
    reports: [{ ssrc: 7, highestSequence, packetsLost }],
  });
  const readAll = (packets) => {
    const gauge = new ReportGauge(7);
    return packets.map((packet) => gauge.read(packet, () => 1_000_000));
  };

  test('a REMB counts when it falls, and not for being low', () => {
    const estimates = [300_000, 400_000, 399_000, 256_000].map((bps) => rembPacket(1, bps, [7]));
    expect(readAll(estimates)).toEqual([undefined, undefined, undefined, 256_000]);
  });

  test('heavy loss gives the share that arrived, over enough packets', () => {
    const reports = [report(100, 50), report(200, 55), report(210, 65), report(300, 105)];
    expect(readAll(reports)).toEqual([undefined, undefined, undefined, 500_000]);
  });

  test('the next step up is tried after a wait', () => {
    const governor = new Governor();
    const at = (place) => ({ stepsBps: STEPS_BPS, place, sendingBps: STEPS_BPS[place] });
    governor.onFull(400_000, at(0), 0);
    expect([9_000, 10_000].map((nowMs) => governor.trialWanted(at(2), nowMs)?.place)).toEqual([undefined, 1]);
  });
});

test('the log keeps what has not been reported on, and knows nothing of what was never sent', () => {
  const log = new SentLog();
  log.add(0, 0);
  log.claim(0);
  for (let number = 1; number <= 3_000; number++) log.add(number % 1_000, number);
  expect([1, 1, 2_999, 3_001].map((number) => log.claim(number))).toEqual([true, false, true, false]);
  expect([log.sentAtMs(1), log.bytesOf(1_500)]).toEqual([1, 500 + PACKET_OVERHEAD_BYTES]);
});
