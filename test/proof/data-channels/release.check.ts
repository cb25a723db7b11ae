// Hops between this relay and the release before data channels, whose source is taken from the repository's history.
import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pino } from 'pino';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { connectChannels } from '../../clients/channel-peer.ts';
import { expectToHear, saying, watchProbe } from '../../harness/probes.ts';
import { ROOT, temporaryDirectory } from '../../harness/process.ts';
import { relayTree } from '../../harness/relay-tree.ts';
import { relayOptions } from '../../harness/stand-in-edge.ts';

const RELEASE = '734fc9b';
const grant = { method: 'open', vhost: 'default', app: 'live', address: '::1', admittedAt: new Date().toISOString() };
const SETTINGS = { grant: { ...grant, canSend: true } };

const directory = temporaryDirectory();
afterAll(directory.remove);
const source = execFileSync('git', ['archive', RELEASE], { cwd: ROOT, maxBuffer: 2 ** 28 });
execFileSync('tar', ['-x', '-C', directory.path], { input: source });
symlinkSync(join(ROOT, 'node_modules'), join(directory.path, 'node_modules'));
const released = await import(join(directory.path, 'relay-node/relay.ts'));

async function startReleased(edge) {
  const options = { ...relayOptions(edge.url, 'old'), sendPath: 'portable', log: pino({ level: 'silent' }) };
  const { close, report } = await released.startRelay(options);
  onTestFinished(close);
  await edge.relayOf('old').linked.promise;
  expect(report().data).toBeUndefined();
  return Object.assign(edge.relayOf('old'), { report });
}

test('an old child carries the media of a parent that sends it messages', async (context) => {
  const [edge, root] = await relayTree(context, ['root'], SETTINGS);
  const old = await startReleased(edge);
  const publisher = await connectChannels(context, root.whip, 'publish', { chat: {} });
  await edge.attach(old, root);
  const viewer = await watchProbe(old);
  let index = 0;
  const timer = setInterval(() => {
    const header = Buffer.from('80e0000000000000000008ae', 'hex');
    header.writeUInt16BE(++index, 2);
    header.writeUInt32BE(1_800 * index, 4);
    publisher.track.sendMessageBinary(Buffer.concat([header, Buffer.from('enew')]));
    publisher.channels.chat.send(Buffer.alloc(10_000));
  }, 20);
  onTestFinished(() => clearInterval(timer));
  await expect.poll(() => root.report().data.messagesReceived).toBeGreaterThan(100);
  await expectToHear('new', viewer);
  expect([old.notices, old.report().dropped]).toEqual([[], {}]);
});

test('an old parent keeps feeding a child whose viewer sends, and the viewer is told that nobody listens', async (context) => {
  const [edge, leaf] = await relayTree(context, ['leaf'], SETTINGS);
  const old = await startReleased(edge);
  await saying(old, 'old');
  await edge.attach(leaf, old);
  const { channels, rtp } = await connectChannels(context, leaf.whep, 'play', { chat: {}, 'sensor-error': {} });
  channels.chat.send('hello');
  await expect.poll(channels['sensor-error'].codes).toEqual(['no-listener']);
  const before = rtp.length;
  await expect.poll(() => rtp.length).toBeGreaterThan(before + 100);
  expect([leaf.notices, old.report().dropped]).toEqual([[], {}]);
});
