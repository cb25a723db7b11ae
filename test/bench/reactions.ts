// How long the server takes to act: on a revocation, and on a publisher that falls silent.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { videoSection } from '../clients/offers.ts';
import { connectProbe } from '../clients/probe.ts';
import { startRelayProcess, startServer } from '../harness/server.ts';

const TRIALS = 10;
const VIEWERS_PER_RELAY = 25;
const FRAME_MS = 33;
const GOP_FRAMES = 60;
const GIVE_UP_MS = 20_000;

const connect = (url, direction) => connectProbe(url, direction, { sections: [videoSection()], keep: false });
const soon = () => ({ signal: AbortSignal.timeout(GIVE_UP_MS) });

/** From sending DELETE until the last viewer, on any of three relays, has been told. */
async function revocationMs(server, streams) {
  const token = await server.issue('play', 'live/*');
  const urls = streams.flatMap(({ path }) => Array(VIEWERS_PER_RELAY).fill(token.urls.whep.replace('live/demo', path)));
  const viewers = await Promise.all(urls.map((url) => connect(url, 'recvonly')));
  try {
    const startMs = performance.now();
    const told = Promise.all(viewers.map((viewer) => once(viewer, 'closed', soon())));
    await Promise.all([told, server.client.revokeToken(token)]);
    return performance.now() - startMs;
  } finally {
    for (const viewer of viewers) viewer.close();
  }
}

/** Sends H.264 that never answers a keyframe request, with `mark` as the second byte of each frame. */
async function encoder(url, mark) {
  const probe = await connect(url, 'sendonly');
  let index = 0;
  const timer = setInterval(() => {
    const payload = Buffer.of(index % GOP_FRAMES === 0 ? 0x65 : 0x41, mark);
    probe.sendRtp({ index, ssrc: 1, payloadType: 96, timestamp: 90 * FRAME_MS * index++, payload });
  }, FRAME_MS);
  return (how) => probe[how](clearInterval(timer));
}

/** From the first publisher's end until the viewer has the standby's keyframe. */
async function failoverMs(server, how) {
  const stream = await server.streamIn({ secondPublisher: 'stand-by' });
  const [endMain, endStandby] = [await encoder(stream.whip, 1), await encoder(stream.whip, 2)];
  const viewer = await connect(stream.whep, 'recvonly');
  try {
    await sleep(100 + Math.random() * GOP_FRAMES * FRAME_MS);
    const startMs = performance.now();
    endMain(how);
    for (let payload; !payload?.equals(Buffer.of(0x65, 2)); ) [{ payload }] = await once(viewer, 'rtp', soon());
    return performance.now() - startMs;
  } finally {
    for (const end of [endMain, endStandby]) end('close');
    viewer.close();
  }
}

async function trials(measure) {
  const results = [];
  while (results.length < TRIALS) results.push(await measure());
  return results;
}

export async function measureReactions() {
  const server = await startServer();
  const started = [];
  try {
    for (const id of ['second', 'third']) started.push((await startRelayProcess(server.url, id)).stop);
    const streams = [];
    // A new stream goes to the emptiest relay.
    while (streams.length < 3) {
      streams.push(await server.newStream());
      started.push((await connect(streams.at(-1).whip, 'sendonly')).close);
    }
    return {
      revocation: await trials(() => revocationMs(server, streams)),
      silence: await trials(() => failoverMs(server, 'vanish')),
      goodbye: await trials(() => failoverMs(server, 'close')),
    };
  } finally {
    await Promise.all(started.map((stop) => stop()));
    await server.stop();
  }
}
