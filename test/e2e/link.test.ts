// The edge with relays that come, go and misbehave.
import { once } from 'node:events';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { cableTo } from '../harness/cable.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { processTree } from '../harness/process-tree.ts';
import { JOIN_TOKEN, millrace, startRelayProcess, startServer } from '../harness/server.ts';

let server;
beforeAll(async () => {
  server = await startServer();
});
afterEach(() => void server?.child.kill('SIGCONT'));
afterAll(() => server?.stop());

const dial = (id, token = JOIN_TOKEN) =>
  new WebSocket(`${server.url}/link/v1/${id}`, { headers: { Authorization: `Bearer ${token}` } });
const connected = async () =>
  (await server.api('/relays')).items.filter((relay) => relay.connected).map(({ id }) => id);

/** A second relay, whose link passes through a cable that can be pulled, and a stream placed on it. */
async function streamOnFarRelay() {
  // A session on the built-in relay makes it the fuller of the two.
  await publishProbe(await server.newStream());
  const cable = await cableTo(server.url);
  const relay = await startRelayProcess(cable.url, 'far');
  onTestFinished(() => relay.stop());
  const stream = await server.newStream();
  const publisher = await publishProbe(stream);
  expect((await server.api(`/streams/${stream.path}`)).relay).toBe('far');
  return { cable, stream, publisher, viewer: await watchProbe(stream) };
}

test('a relay needs the join token, and is told so', async () => {
  for (const token of ['', server.adminKey]) await expect(once(dial('x', token), 'open')).rejects.toThrow('401');
  const relay = millrace(['relay', '--edge', server.url, '--join-token', 'mistyped']);
  onTestFinished(() => relay.stop());
  await expect.poll(() => relay.output.stderr).toContain('--join-token must equal');
  expect(relay.output.stderr).not.toContain('mistyped');
  expect((await server.api('/relays')).items).toHaveLength(1);
});

test("a relay's malformed messages get a reason, and harm no one", async () => {
  const rogue = dial('rogue');
  onTestFinished(() => rogue.terminate());
  const errors = [];
  rogue.on('message', (data) => {
    const { type, id, detail } = JSON.parse(data);
    if (type === 'error') errors.push(detail);
    else rogue.send(JSON.stringify({ type: 'reply', id, outcome: { ok: true, value: 'nonsense' } }));
  });
  await once(rogue, 'open');
  for (const junk of ['{', Buffer.of(1), '{"type":"hello","publishing":["../x"]}', `"${'x'.repeat(2 ** 20)}"`])
    rogue.send(junk);
  await expect.poll(() => errors.join()).toMatch(/not JSON.*not binary.*publishing\.0.*over 1048576/);
  const stream = await server.newStream();
  await expectFlow(await publishProbe(stream), await watchProbe(stream));
  expect(await connected()).toEqual(['local']);
});

test('a relay that falls silent is given up, and without one the edge is not ready and says why', async () => {
  const stream = await server.newStream();
  server.child.kill('SIGSTOP');
  await expect.poll(async () => (await fetch(`${server.url}/readyz`)).status).toBe(503);
  const refusal = async () => {
    const response = await postOffer(stream.whip, makeOffer('sendonly'));
    return [response.headers.get('Retry-After'), (await response.json()).detail];
  };
  await expect.poll(refusal).toEqual(['2', expect.stringContaining('No relay')]);
  server.child.kill('SIGCONT');
  await expect.poll(async () => (await fetch(`${server.url}/readyz`)).status).toBe(200);
});

test('media carries on while the edge is killed, and its claims and tokens are there when it is back', async () => {
  const stream = await server.newStream();
  const publisher = await publishProbe(stream);
  const viewer = await watchProbe(stream);
  for (const pid of processTree(server.child.pid).slice(1)) process.kill(pid, 'SIGKILL');
  await expect.poll(() => server.output.stderr).toContain('no link to the edge');
  await expectFlow(publisher, viewer);

  await expect.poll(connected).toEqual(['local']);
  expect((await postOffer(stream.whip, makeOffer('sendonly'))).status).toBe(409);
  await expectFlow(publisher, viewer, await watchProbe(stream));
  expect((await fetch(viewer.location, { method: 'DELETE' })).status).toBe(200);
});

test('a relay keeps its name through a short break in its link', async () => {
  const { cable, stream, publisher, viewer } = await streamOnFarRelay();
  cable.pull();
  await expect.poll(connected).toEqual(['local']);
  expect((await postOffer(stream.whip, makeOffer('sendonly'))).status).toBe(503);
  await expectFlow(publisher, viewer);
  cable.plug();
  await expect.poll(connected).toEqual(['far', 'local']);
  await expectFlow(publisher, viewer, await watchProbe(stream));
});

test('what was revoked during a break ends when the link is back, and a kick does not claim to have worked', async () => {
  const { cable, stream, publisher, viewer } = await streamOnFarRelay();
  cable.pull();
  await expect.poll(connected).toEqual(['local']);
  await expect(server.client.kickSession(publisher)).rejects.toMatchObject({ status: 503 });
  await server.client.revokeToken({ id: /mr_(.{16})/.exec(stream.whep)[1] });
  await expectFlow(publisher, viewer);
  cable.plug();
  await expect.poll(() => server.reasons(stream)).toEqual(['play token-revoked']);

  const elsewhere = (await server.client.listStreams({ relay: 'local' })).items[0].path;
  const redirect = server.client.redirectSession({ id: publisher.id, body: { path: elsewhere } });
  await expect(redirect).rejects.toMatchObject({ status: 409, code: 'other-relay' });
});
