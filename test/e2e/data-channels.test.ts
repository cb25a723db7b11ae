// Who may send on data channels, and the API's messages.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { connectChannels } from '../clients/channel-peer.ts';
import { secretJwt, signPolicy } from '../clients/credentials.ts';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { httpPeer } from '../harness/per-test.ts';
import { publishProbe } from '../harness/probes.ts';
import { millrace, startServer } from '../harness/server.ts';

const SECRET = 'a secret of thirty-two characters';

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

const sendingToken = (path) => server.client.createToken({ body: { action: 'play', path, canSend: true } });

async function cli(...args) {
  const { exited, output } = millrace([...args, '--data-dir', server.dataDir]);
  return { code: await exited, out: output.stdout + output.stderr };
}

test('a token from the command lets a viewer send, and the API and the command reach viewers', async (context) => {
  const stream = await server.newStream();
  const [app, name] = stream.path.split('/');
  const { urls } = JSON.parse((await cli('tokens', 'create', 'play', stream.path, '--can-send', '--json')).out);
  const publisher = await connectChannels(context, stream.whip, 'publish', { chat: {} });
  const [sender, plain] = await Promise.all(
    [urls, stream].map(({ whep }) => connectChannels(context, whep, 'play', { chat: {}, 'sensor-error': {} })),
  );
  await expect
    .poll(async () => (await server.sessions(stream.path)).map(({ data }) => data?.channels).sort())
    .toEqual([1, 2, 2]);
  plain.channels.chat.send('no');
  await expect.poll(plain.channels['sensor-error'].codes).toEqual(['send-forbidden']);
  sender.channels.chat.send('yes');
  await expect.poll(() => publisher.channels.chat.got).toEqual(['yes']);

  const sent = await server.client.sendMessage({ app, stream: name, body: { label: 'chat', base64: 'AAH/' } });
  expect(sent).toEqual({ count: 2, missed: [] });
  expect(await cli('streams', 'send', stream.path, 'chat', '<b>grüß')).toEqual({
    code: 0,
    out: 'Sent to 2 viewers.\n',
  });
  await expect.poll(() => plain.channels.chat.got).toEqual([Buffer.of(0, 1, 255), '<b>grüß']);
  expect(publisher.channels.chat.got).toEqual(['yes']);
});

test('a message or a token that cannot be is refused with its cause', async () => {
  const post = async (body) => (await server.api('/streams/live/dark/messages', body)).detail;
  expect(await post({ label: 'a', text: '' })).toContain('Nobody is publishing');
  expect(await post({ label: 'a' })).toContain('either "text" or "base64"');
  expect(await post({ label: 'klv-data', text: 'x' })).toContain("none of the relay's own");
  expect(await post({ label: 'ä'.repeat(65), text: 'x' })).toContain('over 128 bytes');
  const token = await server.api('/tokens', { action: 'publish', path: 'live/a', canSend: true });
  expect(token.detail).toContain('is for tokens to play');
});

test('every kind of credential can give the right to send, and none does unasked', async () => {
  const webhook = await httpPeer(() => ({ body: { allowed: true } }));
  const settings = { jwt: { secret: SECRET }, signedPolicy: { secret: SECRET } };
  const admissionWebhook = { url: webhook.url, secret: SECRET, actions: ['play'] };
  const [stream, open] = await Promise.all([
    server.streamIn({ ...settings, admissionWebhook, play: { access: ['token', 'jwt', 'signed-policy'] } }),
    server.streamIn({ play: { access: 'open' } }),
  ]);
  await Promise.all([stream, open].map((each) => publishProbe(each)));
  async function canSend(url) {
    const id = (await postOffer(url, makeOffer('recvonly'))).headers.get('Location').split('.').at(-2);
    return (await server.client.getSession({ id })).grant.canSend ?? false;
  }
  const bare = `${server.url}/whep/${stream.path}`;
  const jwt = (claims) => `${bare}?token=${secretJwt(SECRET, { action: 'play', path: stream.path, ...claims })}`;
  const [token, openToken] = await Promise.all(
    [stream, open].map(async ({ path }) => (await sendingToken(path)).urls.whep),
  );

  const allowed = [token, openToken, jwt({ canSend: true }), signPolicy(SECRET, bare, { can_send: true })];
  const denied = [stream.whep, open.whep, jwt({ canSend: 'yes' }), signPolicy(SECRET, bare)];
  expect(await Promise.all(allowed.map(canSend))).toEqual([true, true, true, true]);
  expect(await Promise.all(denied.map(canSend))).toEqual([false, false, false, false]);
  for (const [url, verdict] of [
    [stream.whep, true],
    [token, false],
  ]) {
    webhook.answer = () => ({ body: { allowed: true, can_send: verdict } });
    expect(await canSend(url)).toBe(verdict);
  }
});
