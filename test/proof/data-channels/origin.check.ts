// What a viewer is told when the server that its stream is pulled from dies.
import { expect, test } from 'vitest';
import { connectChannels } from '../../clients/channel-peer.ts';
import { serve } from '../../harness/per-test.ts';
import { saying } from '../../harness/probes.ts';

test('an origin that breaks off is reported on all three channels, without its URL', async (context) => {
  const [server, origin] = await Promise.all([serve(), serve()]);
  const remote = await origin.newStream();
  await saying(remote, 'camera');
  const { whep } = await server.streamIn({ origins: [{ streams: 'cam', urls: [remote.whep] }] });
  const labels = ['sensor-state', 'sensor-error', 'sensor-message'];
  const { channels } = await connectChannels(
    context,
    whep,
    'play',
    Object.fromEntries(labels.map((label) => [label, {}])),
  );
  const [states, errors, messages] = labels.map((label) => channels[label]);
  const state = () => states.json().at(-1)?.state;
  await expect.poll(state).toBe('live');

  await origin.stop();
  await expect.poll(state).toBe('gone');
  await expect.poll(errors.codes).toContain('origin-failed');
  await expect.poll(messages.codes).toContain('origin-retry');
  expect([...errors.got, ...messages.got].join()).not.toMatch(/127\.0\.0\.1|token=/);
});
