// How late HLS, DASH and FLV are, and what HLS costs with a crowd and with nobody. docs/performance.md gives the method.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { httpUrls } from '../clients/players.ts';
import { freePort } from '../harness/rtmp-peers.ts';
import { startHlsViewer } from './hls-load.ts';
import { measureLatency } from './http-latency.ts';
import { printTargets } from './report.ts';
import { encodeTags, startPublisher } from './rtmp-load.ts';
import { startSettledServer } from './settled-server.ts';
import { allowedCores, pin, usageOf } from './usage.ts';

/** Long enough for the window to fill, which is a cost of the stream and not of its viewers. */
const WINDOW_MS = 30_000;
const WARM_UP_MS = 8_000;
const JOINS_AT_ONCE = 10;
const LINGER_MS = 60_000;
const QUIET = ['--log-level', 'warn'];

/** Prints its figures, and returns whether every target was met. `only` is `latency` or `crowd`. */
export async function benchHttp({ viewers = 500, seconds = 15, only } = {}) {
  const targets = [
    ...(only === 'crowd' ? [] : reportLatency(await withServer(QUIET, (server) => measureLatency(server, seconds)))),
    ...(only === 'latency' ? [] : reportCrowd(await measureCrowd(viewers, seconds))),
  ];
  return printTargets('Targets for HTTP', targets);
}

async function withServer(args, work) {
  const server = await startSettledServer(args);
  try {
    return await work(server);
  } finally {
    await server.stop();
  }
}

/** The server has one core, and the publisher and the viewers another. */
async function measureCrowd(count, seconds) {
  const [clip, cores, rtmpPort, httpPort] = [
    encodeTags(),
    allowedCores(process.pid),
    await freePort(),
    await freePort(),
  ];
  return withServer([...QUIET, '--rtmp-port', `${rtmpPort}`, '--http-port', `${httpPort}`], async (server) => {
    pin(server.child.pid, cores.slice(0, 1));
    pin(process.pid, cores.slice(-1));
    const { token } = await server.issue('publish', 'live/cam');
    const publisher = await startPublisher(rtmpPort, `cam?token=${token}`, clip);
    const { hls } = httpUrls(await server.newStream('live/cam'));
    const viewers = [];
    const stage = () => measureStage({ pid: server.child.pid, httpPort, publisher, viewers }, seconds);
    try {
      await sleep(WARM_UP_MS);
      const before = await stage();
      viewers.push(await startHlsViewer(hls));
      await sleep(WINDOW_MS);
      const one = await stage();
      while (viewers.length < count) {
        const joins = Array.from({ length: Math.min(JOINS_AT_ONCE, count - viewers.length) }, () =>
          startHlsViewer(hls),
        );
        viewers.push(...(await Promise.all(joins)));
      }
      await sleep(WARM_UP_MS);
      const crowd = await stage();
      for (const viewer of viewers.splice(0)) await viewer.close();
      const leftAtMs = Date.now();
      while ((await packagingOf(httpPort)).packagers > 0 && Date.now() < leftAtMs + LINGER_MS) await sleep(250);
      return { lingerMs: Date.now() - leftAtMs, stages: { before, one, crowd, after: await stage() } };
    } finally {
      publisher.close();
      await Promise.allSettled(viewers.map(({ close }) => close()));
      pin(process.pid, cores);
    }
  });
}

async function packagingOf(httpPort) {
  const text = await (await fetch(`http://127.0.0.1:${httpPort}/metrics`)).text();
  const figure = (name) => Number(new RegExp(`^millrace_${name}(?:\\{.*\\})? (\\S+)`, 'm').exec(text)[1]);
  return { packagers: figure('packagers'), frames: figure('packaged_frames_total') };
}

/** Of the relay's process alone. Memory is the most that there is at any whole second. */
async function measureStage({ pid, httpPort, publisher, viewers }, seconds) {
  const sample = async () => ({ ...(await packagingOf(httpPort)), ...usageOf([pid]), sent: publisher.frames });
  const start = await sample();
  const startedAtMs = performance.now();
  for (const { counts } of viewers) Object.assign(counts, { requests: 0, bytes: 0, mediaSeconds: [0, 0] });
  let memoryBytes = 0;
  for (let second = 0; second < seconds; second++) {
    await sleep(1000);
    memoryBytes = Math.max(memoryBytes, usageOf([pid]).memoryBytes);
  }
  const end = await sample();
  const elapsedSeconds = (performance.now() - startedAtMs) / 1000;
  const rateOf = (name) => viewers.reduce((sum, { counts }) => sum + counts[name], 0) / elapsedSeconds;
  return {
    viewers: viewers.length,
    packagers: end.packagers,
    passes: (end.frames - start.frames) / (end.sent - start.sent),
    cpuShare: (end.cpuSeconds - start.cpuSeconds) / elapsedSeconds,
    memoryBytes,
    requestsPerSecond: rateOf('requests'),
    bitrateBps: 8 * rateOf('bytes'),
    worstLagSeconds: Math.max(0, ...viewers.map(({ counts }) => elapsedSeconds - Math.min(...counts.mediaSeconds))),
    failures: viewers.flatMap(({ counts }) => counts.failure ?? []),
  };
}

function printTable(heading, columns, rows) {
  const lines = [columns, columns.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`\n${heading}\n\n${lines.join('\n')}`);
}

function reportLatency(rows) {
  const inSeconds = (ms) => `${(ms / 1000).toFixed(2)} s`;
  const delayOf = ({ delaysMs }, share) => delaysMs[Math.floor(share * delaysMs.length)];
  printTable(
    "From a browser's canvas, as 360p30 H.264 and Opus by WHIP, to a player's screen.",
    ['Player', 'Starts after', 'Delay p50', 'Delay p99', 'Longest freeze'],
    rows.map((row) => [
      row.library,
      ...[row.startMs, delayOf(row, 0.5), delayOf(row, 0.99), row.longestFreezeMs].map(inSeconds),
    ]),
  );
  const errors = rows.flatMap((row) => row.errors);
  const hlsMs = delayOf(rows[0], 0.5);
  return [
    [`low-latency HLS under 2.5 s (it is ${inSeconds(hlsMs)})`, hlsMs < 2_500],
    [`every player played ${errors}`, errors.length === 0 && rows.every(({ delaysMs }) => delaysMs.length > 0)],
  ];
}

function reportCrowd({ lingerMs, stages }) {
  const { before, one, crowd, after } = stages;
  printTable(
    `One RTMP stream of 720p30 as low-latency HLS. Packaging stopped ${(lingerMs / 1000).toFixed(1)} s after the last viewer left.`,
    ['Viewers', 'Packagers', 'Passes over each frame', 'Of a core', "Relay's memory", 'Requests a second', 'Mbit/s'],
    Object.values(stages).map((stage) => [
      stage === after ? '0, afterwards' : stage.viewers,
      stage.packagers,
      stage.passes.toFixed(2),
      `${(100 * stage.cpuShare).toFixed(1)}%`,
      `${(stage.memoryBytes / 1e6).toFixed(1)} MB`,
      stage.requestsPerSecond.toFixed(0),
      (stage.bitrateBps / 1e6).toFixed(0),
    ]),
  );
  const kilobytes = (crowd.memoryBytes - one.memoryBytes) / 1000 / (crowd.viewers - 1);
  const { passes, failures, worstLagSeconds } = crowd;
  return [
    [`one packaging pass for ${crowd.viewers} viewers (it is ${passes.toFixed(2)})`, Math.abs(passes - 1) < 0.05],
    [`at most 50 KB for each (it is ${kilobytes.toFixed(1)} KB)`, kilobytes <= 50],
    [
      `every viewer kept up (the worst lost ${worstLagSeconds.toFixed(1)} s, and ${failures.length} failed) ${failures[0] ?? ''}`,
      failures.length === 0 && worstLagSeconds < 1,
    ],
    [
      'no packaging before the first viewer or after the last',
      [before, after].every((stage) => stage.packagers === 0 && stage.passes === 0),
    ],
  ];
}

if (import.meta.main) {
  const options = {
    viewers: { type: 'string', default: '500' },
    seconds: { type: 'string', default: '15' },
    only: { type: 'string' },
  };
  const { viewers, seconds, only } = parseArgs({ options }).values;
  process.exitCode = (await benchHttp({ viewers: Number(viewers), seconds: Number(seconds), only })) ? 0 : 1;
}
