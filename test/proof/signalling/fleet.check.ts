// A viewer's events, across a cascade and while relays come and go.
import { expect, test } from 'vitest';
import { connectBySocket, openSocket } from '../../clients/answerer.ts';
import { makeOffer, postOffer } from '../../clients/offers.ts';
import { socketUrl } from '../../clients/oven.ts';
import { cableTo } from '../../harness/cable.ts';
import { startFleet } from '../../harness/fleet.ts';
import { expectToHear, keepSaying, saying, watchProbe } from '../../harness/probes.ts';

/** Returns the function that lists them, each as its name and its values. */
async function follow({ location }, names) {
  const { received } = await openSocket(`${location}/events?events=${names}`);
  return () =>
    received.flatMap(({ event, data }) => (event === 'heartbeat' ? [] : [event, ...Object.values(data)].join(' ')));
}

test('a viewer of a copy is told the count of the whole fleet, and to move when its relay drains', async () => {
  const fleet = await startFleet({ root: '--max-sessions 2' });
  const stream = await fleet.newStream();
  const publisher = await connectBySocket(socketUrl(stream.whip));
  keepSaying(publisher, 'host');
  const atRoot = await watchProbe(stream);
  await fleet.add('copy');
  const bySocket = await connectBySocket(socketUrl(stream.whep));
  const atCopy = await watchProbe(stream);
  await expectToHear('host', atRoot, bySocket, atCopy);
  expect(await fleet.relayOf(atCopy)).toBe('copy');
  const [ofRoot, ofCopy] = await Promise.all([atRoot, atCopy].map((viewer) => follow(viewer, 'viewercount,reconnect')));
  await expect.poll(() => [ofRoot().at(-1), ofCopy().at(-1)]).toEqual(['viewercount 3', 'viewercount 3']);
  bySocket.socket.close();
  await expect.poll(() => [ofRoot().at(-1), ofCopy().at(-1)]).toEqual(['viewercount 2', 'viewercount 2']);

  for (const id of ['copy', 'root']) await fleet.client.drainRelay({ id, body: { seconds: 600 } });
  await expect.poll(ofCopy).toContain('reconnect');
  await expectToHear('host', atCopy);
  expect(ofRoot()).not.toContain('reconnect');
  await fleet.processes.root.stop('SIGINT');
  await expect.poll(ofRoot).toContain('reconnect');
});

test('events outlast a break in the link, and what changed meanwhile is told after it', async () => {
  const fleet = await startFleet({});
  const cable = await cableTo(fleet.url);
  await fleet.add('far', '', cable);
  const stream = await fleet.streamIn({ waitForPublisher: true });
  const publisher = await saying(stream, 'host');
  const events = await follow(await watchProbe(stream), 'active,inactive,reconnect');
  await expect.poll(events).toEqual(['active']);
  cable.pull();
  publisher.close();
  await expect.poll(() => fleet.processes.far.output.stderr).toContain('peer-closed');
  cable.plug();
  await expect.poll(events).toEqual(['active', 'inactive']);
});

test('a viewer whose relay has crashed and come back is told to reconnect', async () => {
  const fleet = await startFleet({ a: '' });
  const stream = await fleet.newStream();
  await saying(stream, 'host');
  const events = await follow(await watchProbe(stream), 'active,reconnect');
  await expect.poll(events).toEqual(['active']);
  await fleet.processes.a.stop('SIGKILL');
  await fleet.add('a');
  await expect.poll(events).toEqual(['active', 'reconnect']);
});

test('a crowd that has heard nothing but heartbeats for a while is all told of a change', async () => {
  const fleet = await startFleet({ a: '' });
  const stream = await fleet.streamIn({ waitForPublisher: true, playTimeoutMs: 120_000 });
  const publisher = await saying(stream, 'host');
  const readers = [];
  while (readers.length < 300) {
    const { headers } = await postOffer(stream.whep, makeOffer('recvonly'));
    readers.push(await openSocket(`${headers.get('Location')}/events?events=active,inactive`));
  }
  const countTold = (name) => () =>
    readers.filter(({ received }) => received.some(({ event }) => event === name)).length;
  await expect.poll(countTold('heartbeat')).toBe(300);
  expect([countTold('active')(), countTold('inactive')()]).toEqual([300, 0]);
  publisher.close();
  await expect.poll(countTold('inactive')).toBe(300);
});
