import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { processTree } from '../harness/process-tree.ts';
import { startSource } from './source.ts';
import { usageOf } from './usage.ts';
import { startViewer } from './viewer.ts';

/** Long enough for a packet history to fill, which is a cost of the stream and not of its viewers. */
const SOURCE_ALONE_MS = 8_000;
const WARM_UP_MS = 4_000;
const DRAIN_MS = 1_000;

/** One run against one server. The first and the last viewer to join are timed, in the source's own process. */
export async function measure({ whip, whep, pid }, { clip, profile, feedback = false, viewers, seconds }) {
  const manner = { profile, feedback };
  const source = await startSource(whip, clip, profile);
  const timed = [];
  const arrivals = [];
  const onPacket = (kind, serial) =>
    arrivals.push({ kind, serial, delayMs: performance.now() - source.sentAtMs[kind][serial] });
  let crowd;
  try {
    await sleep(SOURCE_ALONE_MS);
    const processes = processTree(pid);
    const alone = usageOf(processes);
    timed.push(await startViewer(whep, manner, 1, onPacket));
    crowd = fork(`${import.meta.dirname}/crowd.ts`, [whep, JSON.stringify(manner), viewers - 2]);
    await replyFrom(crowd);
    timed.push(await startViewer(whep, manner, 1, onPacket));
    await sleep(WARM_UP_MS);

    const sample = () => ({ ...usageOf(processes), ...source.totals(), atMs: performance.now() });
    const countFeedbacks = () => crowd.send({}) && replyFrom(crowd);
    const feedbacksBefore = await countFeedbacks();
    const start = sample();
    let peakBytes = start.memoryBytes;
    for (let second = 0; second < seconds; second++) {
      await sleep(1000);
      peakBytes = Math.max(peakBytes, usageOf(processes).memoryBytes);
    }
    const end = sample();
    const feedbacks = (await countFeedbacks()) - feedbacksBefore;
    await sleep(DRAIN_MS);

    crowd.send({ start, end });
    const delays = arrivals
      .filter(({ kind, serial }) => serial >= start[kind] && serial < end[kind])
      .map(({ delayMs }) => delayMs);
    delays.sort((a, b) => a - b);
    const published = end.audio + end.video - start.audio - start.video;
    const delivered = (await replyFrom(crowd)) + delays.length;
    const cpuSeconds = end.cpuSeconds - start.cpuSeconds;
    const elapsedSeconds = (end.atMs - start.atMs) / 1000;
    return {
      viewers,
      bitrateBps: (8 * (end.bytes - start.bytes)) / elapsedSeconds,
      packetsPerSecond: published / elapsedSeconds,
      cpuShare: cpuSeconds / elapsedSeconds,
      cpuMicrosecondsPerPacket: (1e6 * cpuSeconds) / delivered,
      feedbacksPerSecond: feedbacks / elapsedSeconds / (viewers - 2),
      delivery: delivered / (viewers * published),
      delayP50Ms: delays[Math.floor(0.5 * delays.length)],
      delayP99Ms: delays[Math.floor(0.99 * delays.length)],
      bytesPerViewer: (peakBytes - alone.memoryBytes) / viewers,
    };
  } finally {
    if (crowd?.connected) {
      crowd.disconnect();
      await once(crowd, 'exit');
    }
    for (const viewer of timed) viewer.close();
    await source.close();
  }
}

function replyFrom(child) {
  return new Promise((resolve, reject) => {
    child.once('message', resolve);
    child.once('exit', () => reject(new Error('the viewers could not all connect')));
  });
}
