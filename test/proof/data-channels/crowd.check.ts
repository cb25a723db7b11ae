// One publisher's messages to many viewers, all on libdatachannel. It prints what they cost the relay.
import { expect, test } from 'vitest';
import { usageOf } from '../../bench/usage.ts';
import { connectChannels } from '../../clients/channel-peer.ts';
import { serve } from '../../harness/per-test.ts';

const VIEWERS = 100;
const MESSAGES = { count: 300, bytes: 200, intervalMs: 33 };

test(`${VIEWERS} viewers get every message, in order`, async (context) => {
  const server = await serve();
  const stream = await server.newStream();
  const publisher = await connectChannels(context, stream.whip, 'publish', { chat: {} });
  const viewers = [];
  while (viewers.length < VIEWERS) viewers.push(await connectChannels(context, stream.whep, 'play', { chat: {} }));
  const totals = async () => (await server.api('/relays')).items[0].data;
  await expect.poll(async () => (await totals()).channels).toBe(VIEWERS + 1);

  const texts = Array.from({ length: MESSAGES.count }, (_, number) => `${number}`.padEnd(MESSAGES.bytes));
  const before = usageOf([server.child.pid]);
  for (const text of texts) {
    publisher.channels.chat.send(text);
    await new Promise((resolve) => setTimeout(resolve, MESSAGES.intervalMs));
  }
  await expect.poll(() => viewers.every(({ channels }) => channels.chat.got.length >= texts.length)).toBe(true);
  const cpuSeconds = usageOf([server.child.pid]).cpuSeconds - before.cpuSeconds;
  console.log(
    `${((1e6 * cpuSeconds) / (VIEWERS * texts.length)).toFixed(0)} µs of CPU for each message to each viewer`,
  );
  for (const { channels } of viewers) expect(channels.chat.got).toEqual(texts);
  expect(await totals()).toMatchObject({ messagesSent: VIEWERS * texts.length, messagesDropped: 0 });
});
