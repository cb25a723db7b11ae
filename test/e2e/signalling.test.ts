import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { audioSection, makeOffer, postOffer, videoSection } from '../clients/offers.ts';
import { publishProbe } from '../harness/probes.ts';
import { newPath, startServer } from '../harness/server.ts';

const PUBLISH = makeOffer('sendonly');
const PLAY = makeOffer('recvonly');
const CANDIDATE = 'm=audio 9 UDP/TLS/RTP/SAVPF 111\r\na=mid:0\r\na=candidate:1 1 udp 1 127.0.0.1 9 typ host\r\n';
const LINKS =
  '<stun:127.0.0.1:3478>; rel="ice-server", <turn:127.0.0.1:3478?transport=tcp>; rel="ice-server"; ' +
  'username="me"; credential="p\\"a,ss"; credential-type="password"';
let server;

beforeAll(async () => {
  server = await startServer([
    '--ice-server',
    'stun:127.0.0.1:3478',
    '--ice-server',
    'turn:me:p"a%2Css@127.0.0.1:3478?transport=tcp',
  ]);
});
afterAll(() => server?.stop());

async function expectProblem(pending, status, cause) {
  const response = await pending;
  expect(await response.json()).toMatchObject({ status, detail: expect.stringContaining(cause) });
  expect(response.status).toBe(status);
  expect(response.headers.get('Content-Type')).toBe('application/problem+json');
  expect(response.headers.get('Access-Control-Allow-Origin')).toBe('*');
  return response;
}

const bare = (url) => url.split('?')[0];
const remove = (response) => fetch(response.headers.get('Location'), { method: 'DELETE' });

describe.each(['whip', 'whep'])('%s', (protocol) => {
  const offer = protocol === 'whip' ? PUBLISH : PLAY;

  /** The endpoint's URL, with a publisher there if it takes one. */
  async function endpoint() {
    const stream = await server.newStream();
    if (protocol === 'whep') await postOffer(stream.whip, PUBLISH);
    return stream[protocol];
  }

  async function session() {
    const created = await postOffer(await endpoint(), offer);
    const patch = (body, ifMatch, type = 'application/trickle-ice-sdpfrag') =>
      fetch(created.headers.get('Location'), {
        method: 'PATCH',
        body,
        headers: { 'Content-Type': type, ...(ifMatch && { 'If-Match': ifMatch }) },
      });
    return { created, patch, etag: created.headers.get('ETag'), answer: await created.text() };
  }

  test('POST gives 201, an answer with every candidate, and the headers that clients need', async () => {
    const url = await endpoint();
    const headers = {
      'Content-Type': 'Application/SDP; charset=utf-8',
      Authorization: `bearer ${url.split('token=')[1]}`,
    };
    const response = await postOffer(bare(url), offer, headers);
    expect(response.status).toBe(201);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      'content-type': 'application/sdp',
      location: expect.stringMatching(new RegExp(`^${bare(url)}/[\\w.]{40,}$`)),
      etag: expect.stringMatching(/^"\w+"$/),
      link: protocol === 'whip' ? LINKS : expect.stringContaining(`${LINKS}, <`),
      'access-control-expose-headers': expect.stringMatching(/Location.*ETag.*Link/),
    });
    const answer = await response.text();
    expect(answer).toMatch(/^([^\r\n]+\r\n)+$/);
    expect(answer).toContain(`127.0.0.1 ${server.webrtcPort} typ host tcptype passive\r\na=end-of-candidates`);
  });

  test('a bad request names its fault', async () => {
    const url = await endpoint();
    await expectProblem(postOffer(url, offer, { 'Content-Type': 'text/plain' }), 415, 'application/sdp');
    await expectProblem(postOffer(url, 'hello'), 400, 'v=0');
    await expectProblem(postOffer(url, Buffer.alloc(60_000, 0xff)), 400, 'v=0');
    await expectProblem(postOffer(url, 'x'.repeat(2_000_000)), 413, '65536 bytes');
    await expectProblem(postOffer(url.replace('?', '%2F..%0D%0A?'), offer), 400, 'app/stream');
    const sections = [videoSection({ codec: 'theora' })];
    await expectProblem(postOffer(url, makeOffer('sendrecv', { sections })), 422, 'H264');
    expect((await expectProblem(fetch(url, { method: 'PUT' }), 405, 'POST')).headers.get('Allow')).toContain('POST');
    expect((await postOffer(url, offer)).status).toBe(201);
  });

  test('GET and HEAD are empty, and OPTIONS needs no token but tells ICE servers only to one', async () => {
    const url = await endpoint();
    for (const target of [bare(url), (await session()).created.headers.get('Location')]) {
      for (const method of ['GET', 'HEAD']) expect((await fetch(target, { method })).status).toBe(204);
    }
    const preflight = {
      Origin: 'http://127.0.0.1:1',
      'Access-Control-Request-Method': 'POST',
      'Access-Control-Request-Headers': 'authorization',
    };
    const options = async (target, headers) => {
      const response = await fetch(target, { method: 'OPTIONS', headers });
      return [response.status, ...['Accept-Post', 'Link'].map((name) => response.headers.get(name))];
    };
    expect(await options(url)).toEqual([200, 'application/sdp', LINKS]);
    expect(await options(bare(url))).toEqual([200, 'application/sdp', null]);
    expect(await options(url, preflight)).toEqual([200, 'application/sdp', null]);
  });

  test('a trickle PATCH needs no token, but a matching If-Match', async () => {
    const { patch, etag } = await session();
    for (const ifMatch of [etag, `W/${etag}`, '*', '"*"', `"other", ${etag}`]) {
      const response = await patch(`a=ice-ufrag:peer\r\n${CANDIDATE}`, ifMatch);
      expect([response.status, response.headers.get('ETag')]).toEqual([204, null]);
    }
    await expectProblem(patch(CANDIDATE), 428, 'If-Match');
    await expectProblem(patch(CANDIDATE, '"stale"'), 412, 'latest ETag');
    await expectProblem(patch(CANDIDATE, etag, 'application/sdp'), 415, 'trickle-ice-sdpfrag');
    await expectProblem(patch('nonsense', etag), 400, 'x=value');
  });

  test('an ICE restart gives new credentials and a new ETag', async () => {
    const { patch, etag, answer } = await session();
    const response = await patch(`a=ice-ufrag:next\r\na=ice-pwd:abcdefghijklmnopqrstuv\r\n${CANDIDATE}`, '*');
    expect([response.status, response.headers.get('Content-Type')]).toEqual([200, 'application/trickle-ice-sdpfrag']);
    const fragment = await response.text();
    expect(fragment).toMatch(/a=ice-lite.*a=ice-ufrag.*a=ice-pwd.*a=candidate/s);
    for (const [line] of fragment.matchAll(/a=ice-(ufrag|pwd).*/g)) expect(answer).not.toContain(line);
    await expectProblem(patch(CANDIDATE, etag), 412, 'latest ETag');
    expect((await patch(`a=ice-ufrag:next\r\n${CANDIDATE}`, response.headers.get('ETag'))).status).toBe(204);
  });

  test('DELETE gives 200, also a second time, but only for the exact URL', async () => {
    const { created, patch } = await session();
    const forged = created.headers.get('Location').replace(/.$/, (last) => (last === '0' ? '1' : '0'));
    await expectProblem(fetch(forged, { method: 'DELETE' }), 404, 'no such session');
    expect([(await remove(created)).status, (await remove(created)).status]).toEqual([200, 200]);
    await expectProblem(patch(CANDIDATE, '*'), 404, 'has ended');
  });
});

describe('tokens', () => {
  const publishWith = (token, path) => postOffer(`${server.url}/whip/${path}?token=${token}`, PUBLISH);

  test('a missing, unknown, altered or expired token gets 401', async () => {
    const path = newPath();
    const { token } = await server.issue('publish', path);
    const response = await expectProblem(publishWith('', path), 401, 'No token');
    expect(response.headers.get('WWW-Authenticate')).toMatch(/^Bearer/);
    for (const wrong of [server.adminKey, token.slice(0, -1), `${token.slice(0, -4)}0000`, "x' OR '1'='1"]) {
      await expectProblem(publishWith(wrong, path), 401, 'not one that this server issued');
    }
    const brief = await server.issue('play', path, 1);
    await expect
      .poll(async () => (await (await postOffer(brief.urls.whep, PLAY)).json()).detail)
      .toContain('expired at');
  });

  test.each([
    ['publish', 'live/cam', 'live/cam2', 403],
    ['play', 'live/cam', 'live/cam', 403],
    ['publish', 'live/cam-*', 'live/cam', 403],
    ['publish', 'liv/*', 'live/cam', 403],
    ['publish', 'live/cam-*', 'live/cam-1', 201],
    ['publish', 'live/*', 'live/any', 201],
    ['publish', '*', 'live/other', 201],
    ['publish', '*', 'nowhere/cam', 404],
  ])('one to %s %s, used to publish %s, gets %i', async (action, pattern, path, status) => {
    expect((await publishWith((await server.issue(action, pattern)).token, path)).status).toBe(status);
  });
});

describe('a name', () => {
  test('goes to one of 30 racers, and is free the moment that one leaves', async () => {
    const stream = await server.newStream();
    for (let round = 0; round < 3; round++) {
      const responses = await Promise.all(Array.from({ length: 30 }, () => postOffer(stream.whip, PUBLISH)));
      expect(responses.map(({ status }) => status).sort()).toEqual([201, ...Array(29).fill(409)]);
      await remove(responses.find(({ ok }) => ok));
    }
  });

  test('is not kept from a good offer by bad ones', async () => {
    const stream = await server.newStream();
    const responses = await Promise.all(
      [...Array(10).fill('junk'), PUBLISH].map((offer) => postOffer(stream.whip, offer)),
    );
    expect(responses.at(-1).status).toBe(201);
  });

  test('is released by a client that never connects or has vanished, and kept by one that is there', async () => {
    const [unconnected, vanished, present] = await Promise.all([1, 2, 3].map(() => server.newStream()));
    await publishProbe(present);
    (await publishProbe(vanished)).vanish();
    await postOffer(unconnected.whip, PUBLISH);
    await expectProblem(postOffer(unconnected.whip, PUBLISH), 409, 'already has a publisher');
    for (const stream of [vanished, unconnected]) {
      await expect.poll(async () => (await postOffer(stream.whip, PUBLISH)).status, { interval: 250 }).toBe(201);
    }
    expect([server.endings(unconnected.path), server.endings(vanished.path)]).toEqual([
      ['publish ice-timeout'],
      ['publish replaced'],
    ]);
    await expectProblem(postOffer(present.whip, PUBLISH), 409, 'already has a publisher');
  });

  test('without a publisher tells viewers to retry', async () => {
    const stream = await server.newStream();
    const response = await expectProblem(postOffer(stream.whep, PLAY), 409, 'Nobody is publishing');
    expect(response.headers.get('Retry-After')).toBe('2');
    await remove(await postOffer(stream.whip, makeOffer('sendonly', { sections: [audioSection()] })));
    await expectProblem(postOffer(stream.whep, PLAY), 409, 'Nobody is publishing');
  });
});

test('behind a proxy that ends TLS, Location is an HTTPS URL', async () => {
  const response = await postOffer((await server.newStream()).whip, PUBLISH, { 'X-Forwarded-Proto': 'https' });
  expect(response.headers.get('Location')).toMatch(/^https:/);
});

test('no secret reaches the log', () => {
  expect(server.log().length).toBeGreaterThan(5);
  expect(server.output.stderr).not.toMatch(new RegExp(`mr_|${server.adminKey}|join-token-for|a,ss|local\\.\\w{16}\\.`));
});
