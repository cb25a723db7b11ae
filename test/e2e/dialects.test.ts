// The URLs of other servers, as their users have them.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { knock, send } from '../clients/http.ts';
import { makeOffer } from '../clients/offers.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

let server;
const tokens = {};
beforeAll(async () => {
  server = await startServer();
  for (const action of ['publish', 'play']) tokens[action] = (await server.issue(action, '*')).token;
  await server.client.putVhost({ name: 'acme', body: { hosts: ['acme.test'] } });
  await server.client.putApp({ name: 'live', vhost: 'acme', body: {} });
});
afterAll(() => server?.stop());

test.each([
  [
    'live/a',
    '/rtc/v1/whip/?app=live&stream=a&secret=',
    '/rtc/v1/whep/?app=live&stream=a&eip=192.0.2.1&codec=hevc&secret=',
  ],
  ['live/livestream', '/rtc/v1/whip/?secret=', '/rtc/v1/whip-play/?vhost=__defaultVhost__&secret='],
  [
    'acme/live/b',
    '/rtc/v1/whip/?stream=b&vhost=acme.test&secret=',
    '/rtc/v1/whip/?action=play&stream=b&vhost=acme&secret=',
  ],
  ['live/c', '/live/c/whip?user=me&pass=', '/live/c/whep?jwt='],
  ['live/d', '/d/whip?token=', '/d/whep?token='],
  ['live/e', '/live/e?direction=whip&token=', '/live/e?direction=whep&token='],
])('%s is published at %s and played at %s', async (path, whip, whep) => {
  const publisher = await publishProbe({ whip: server.url + whip + tokens.publish });
  const viewer = await watchProbe({ whep: server.url + whep + tokens.play });
  await expectFlow(publisher, viewer);
  expect((await fetch(viewer.location, { method: 'DELETE' })).status).toBe(200);
  expect(await server.sessions(path)).toMatchObject([{ id: publisher.id }]);
});

test("a token goes where MediaMTX's password does", async () => {
  for (const authorization of [`Basic ${btoa(`me:${tokens.publish}`)}`, `Bearer me:${tokens.publish}`]) {
    expect((await knock(`${server.url}/live/f/whip`, { headers: { authorization } })).verdict).toBe('admitted');
  }
  const options = await send(`${server.url}/live/f/whep`, { method: 'OPTIONS' });
  expect([options.status, options.headers['accept-post'], options.headers.link]).toEqual([
    200,
    'application/sdp',
    undefined,
  ]);
});

test("SRS's JSON API answers 200, with a code", async () => {
  const post = async (route, body) => {
    const { status, json, headers } = await send(`${server.url}/rtc/v1/${route}`, {
      method: 'POST',
      body: JSON.stringify(body),
    });
    expect([status, headers['access-control-allow-origin']]).toEqual([200, '*']);
    return json;
  };
  const offer = (direction, streamurl) => ({ api: 'ignored', clientip: null, sdp: makeOffer(direction), streamurl });
  const published = await post('publish/', offer('sendonly', `webrtc://acme.test/live/g?secret=${tokens.publish}`));
  expect(published).toMatchObject({ code: 0, sdp: expect.stringContaining('a=recvonly') });
  expect(await server.sessions('acme/live/g')).toMatchObject([{ id: published.sessionid }]);
  expect(await post(`play/?secret=${tokens.play}`, offer('recvonly', 'webrtc://host/live/g?vhost=acme'))).toMatchObject(
    { code: 0 },
  );
  expect(await post('play/', offer('recvonly', 'webrtc://acme.test/live/g'))).toMatchObject({
    code: 401,
    reason: 'token-missing',
  });
  expect(await post('play/', offer('recvonly', 'live/g'))).toMatchObject({
    code: 400,
    detail: expect.stringContaining('streamurl'),
  });
});
