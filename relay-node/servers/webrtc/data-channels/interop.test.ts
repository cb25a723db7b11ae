// libdatachannel against whole relays.
import { randomBytes } from 'node:crypto';
import { test, vi } from 'vitest';
import { MAX_DATA_MESSAGE_BYTES } from '../../../../shared/messages.ts';
import { connectChannels } from '../../../../test/clients/channel-peer.ts';
import { relayTree } from '../../../../test/harness/relay-tree.ts';
import { PATH } from '../../../../test/harness/stand-in-edge.ts';
import { clipWithTelemetry, isDamaged, packetFor } from '../../../../test/harness/telemetry.ts';
import { srtLiveTransmit, until } from '../../../../test/harness/ts-clients.ts';

vi.setConfig({ maxConcurrency: 10 });

const grant = { method: 'open', vhost: 'default', app: 'live', address: '::1', admittedAt: new Date().toISOString() };
const MAY_SEND = { grant: { ...grant, canSend: true } };
const isSame = (got, sent) => got.length === sent.length && got.every((data, at) => !Buffer.compare(data, sent[at]));

/** Waits until the relay has the channels too, which libdatachannel does not. */
async function join(context, relay, action, channels, options) {
  const before = relay.report().data.channels;
  const peer = await connectChannels(
    context,
    action === 'publish' ? relay.whip : relay.whep,
    action,
    channels,
    options,
  );
  await until(() => relay.report().data.channels >= before + Object.keys(channels).length);
  return { ...peer, ...peer.channels };
}

test.concurrent('messages go by label across two hops, of which one is lossy, and replies come back', async (context) => {
  const [edge, root, middle, leaf] = await relayTree(context, ['root', 'middle', 'leaf'], MAY_SEND);
  const publisher = await join(context, root, 'publish', { chat: {}, files: {}, unheard: {} });
  const link = await root.behind({ loss: 0.1, delayMs: 10, reordering: 0.05 });
  await edge.attach(middle, root, { port: link.port });
  await edge.attach(leaf, middle);
  const near = await join(context, root, 'play', { chat: { unordered: true, maxRetransmits: 5 } });
  const far = await join(context, leaf, 'play', { chat: {}, files: {} });

  const files = [1, MAX_DATA_MESSAGE_BYTES, 70_000].map((size) => randomBytes(size));
  for (const file of files) publisher.files.send(file);
  publisher.unheard.send('nobody');
  publisher.chat.send('grüß');
  await until(() => far.files.got.length === 3 && far.chat.got.length > 0 && near.chat.got.length > 0);
  context.expect([isSame(far.files.got, files), far.chat.got, near.chat.got]).toEqual([true, ['grüß'], ['grüß']]);

  for (const file of files) far.files.send(file);
  await until(() => publisher.files.got.length === 3);
  far.chat.send('thanks');
  await until(() => publisher.chat.got.length > 0);
  context.expect([isSame(publisher.files.got, files), publisher.chat.got]).toEqual([true, ['thanks']]);
  context.expect([near.chat.got, link.lost.up > 5]).toEqual([['grüß'], true]);
});

test.concurrent('a viewer without the right is told so, and one that opens no channel has no state', async (context) => {
  const [, relay] = await relayTree(context, ['only']);
  const publisher = await join(context, relay, 'publish', { chat: {}, 'sensor-error': {} });
  const viewer = await join(context, relay, 'play', { chat: {}, 'sensor-error': {} });
  await relay.watch();
  viewer.chat.send('let me');
  publisher['sensor-error'].send('forged');
  await until(() => viewer['sensor-error'].got.length > 0 && publisher['sensor-error'].got.length > 0);
  context.expect(viewer['sensor-error'].json()).toMatchObject([{ code: 'send-forbidden', label: 'chat' }]);
  context.expect([publisher['sensor-error'].codes(), publisher.chat.got]).toEqual([['label-reserved'], []]);
  const { items } = await relay.ask('session.list', { limit: 9 });
  context.expect(items.map(({ data }) => data?.messagesRefused).sort()).toEqual([1, 1, undefined]);
});

test.concurrent('channels close and open again, and a wildcard is given every label', async (context) => {
  const [, relay] = await relayTree(context, ['only']);
  const publisher = await join(context, relay, 'publish', { chat: {} });
  const viewer = await join(context, relay, 'play', { chat: {} });
  const send = async (text) => (await relay.ask('stream.send', { path: PATH, label: 'chat', text })).count;
  viewer.chat.channel.close();
  await until(() => viewer.chat.isClosed && relay.report().data.channels === 1);
  context.expect(await send('unheard')).toBe(0);

  const tooLong = viewer.open('x'.repeat(200));
  viewer.open('*');
  await until(() => tooLong.isClosed && viewer.channels['sensor-state']?.got.length > 0);
  publisher.chat.send('again');
  await until(() => viewer.channels.chat.got.length > 0);
  context.expect([viewer.chat.got, viewer.channels.chat.got]).toEqual([[], ['again']]);
  for (const { peer } of [viewer, publisher]) peer.close();
  await until(() => relay.report().data.channels === 0);
});

const clip = clipWithTelemetry(2);

test.concurrent('KLV from libsrt is tied to its pictures a hop away, raw and decoded', async (context) => {
  const [edge, root, leaf] = await relayTree(context, ['root', 'leaf'], { policy: { waitForPublisher: true } });
  const transmit = srtLiveTransmit(context, 'file://con', `${root.srt('publish')}&conntimeo=30000`);
  await until(() => root.report().sessions === 1);
  await edge.attach(leaf, root);
  const raw = { label: 'klv-data', protocol: 'raw' };
  const viewer = await join(context, leaf, 'play', { 'klv-data': {}, raw, 'sensor-error': {}, 'sensor-state': {} });
  transmit.child.stdin.write(clip);
  const timestamps = () => [...new Set(viewer.rtp.map((packet) => packet.readUInt32BE(4)))];
  await until(() => viewer.raw.got.length >= 40 && viewer['klv-data'].got.length >= 39 && timestamps().length >= 40);

  const numbers = [...Array(40).keys()];
  const pictures = timestamps();
  const tied = viewer.raw.got.slice(0, 40).map((data) => [data[0], data.readUInt32BE(2), data.subarray(6)]);
  context.expect(tied).toEqual(numbers.map((number) => [1, pictures[number], packetFor(number)]));
  context.expect(viewer['klv-data'].json().slice(0, 39)).toEqual(
    numbers
      .filter((number) => !isDamaged(number))
      .map((number) => ({
        ...{ rtpTimestamp: pictures[number], track: 1, key: '060e2b34020b01010e01030101000000' },
        st0601: { missionId: `${number}`, sensorLatitude: context.expect.closeTo(22.5) },
      })),
  );
  context.expect(viewer['sensor-error'].codes()).toContain('klv-checksum');
  await until(() => viewer['sensor-state'].json().some(({ state }) => state === 'stalled'));
  const { tracks } = viewer['sensor-state'].json().at(-1);
  context.expect(tracks).toMatchObject([{ codec: 'H264', width: 320 }, { codec: 'KLV' }]);
});
