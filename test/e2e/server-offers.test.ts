import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { answerOffer, connectBySocket, openSocket, patchAnswer, requestOffer } from '../clients/answerer.ts';
import { signPolicy } from '../clients/credentials.ts';
import { makeOffer, postOffer, videoSection } from '../clients/offers.ts';
import { socketUrl } from '../clients/oven.ts';
import { mockRelay } from '../harness/mock-relay.ts';
import { httpPeer } from '../harness/per-test.ts';
import { expectToHear, keepSaying, saying, watchProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

async function liveStream(settings) {
  const stream = await (settings ? server.streamIn(settings) : server.newStream());
  return { ...stream, publisher: await saying(stream, 'camera') };
}

async function counterOffer({ whep }, body = '') {
  const response = await postOffer(whep, body);
  const { status, headers } = response;
  return { status, headers, location: headers.get('Location'), offer: await response.text() };
}

async function problemOf(pending) {
  const { status, detail } = await (await pending).json();
  return `${status} ${detail}`;
}

const viewersOf = async ({ path }) => (await server.sessions(path)).filter(({ action }) => action === 'play');
const expectEnding = ({ path }, ending) => expect.poll(() => server.endings(path)).toContain(ending);
const post = (url, body) => fetch(url, { method: 'POST', body: JSON.stringify(body) });

describe("WHEP's counter-offer", () => {
  test('a viewer that offers nothing is made an offer, and plays under the SSRC that it names', async () => {
    const stream = await liveStream();
    const { status, headers, location, offer } = await counterOffer(stream);
    const [, validUntil] = /^application\/sdp; valid-until="(.*)"$/.exec(headers.get('Content-Type'));
    expect([status, Date.parse(validUntil) > Date.now(), offer.match(/^m=\w+/gm)]).toEqual([406, true, ['m=video']]);
    const viewer = await answerOffer(offer);
    // Its checks are answered before the relay has its answer.
    await expect.poll(viewer.iceState).toMatch(/connected|completed/);
    expect((await patchAnswer(location, viewer.answer)).status).toBe(204);
    await expectToHear('camera', viewer);
    expect(offer).toContain(`a=ssrc:${viewer.rtp[0].ssrc} cname:`);

    expect(await problemOf(patchAnswer(location, viewer.answer))).toMatch(/^415 This session awaits no answer/);
    await fetch(location, { method: 'DELETE' });
    await expect.poll(() => server.endings(stream.path)).toEqual(['play deleted']);
  });

  test('no offer is made without a credential, a publisher or room, nor to a publisher', async () => {
    const stream = await server.streamIn({ maxViewers: 1 });
    expect(await problemOf(postOffer(stream.whep.split('?')[0], ''))).toMatch(/^401 No token/);
    expect(await problemOf(postOffer(stream.whep, ''))).toMatch(/^409/);
    expect(await problemOf(postOffer(stream.whip, ''))).toMatch(/^400/);
    await saying(stream, 'camera');
    const first = await counterOffer(stream, 'v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\n');
    expect(await problemOf(postOffer(stream.whep, ''))).toMatch(/^503.*limit of 1 viewers/);
    // The place that it holds is its own.
    expect((await patchAnswer(first.location, (await answerOffer(first.offer)).answer)).status).toBe(204);
  });

  test('an answer that cannot be read changes nothing, and one that cannot be used ends the session', async () => {
    const stream = await liveStream();
    const { location } = await counterOffer(stream);
    expect(await problemOf(patchAnswer(location, 'yes'))).toMatch(/^400.*v=0/);
    expect(await problemOf(patchAnswer(location, makeOffer('recvonly')))).toMatch(/^400.*video with a=mid:0\.$/);
    expect(await problemOf(fetch(`${location}/layer`))).toBe('409 Answer the offer first.');
    const inactive = makeOffer('inactive', { sections: [videoSection()], setup: 'active' });
    expect(await problemOf(patchAnswer(location, inactive))).toMatch(/^422 The answer receives neither/);
    expect(await viewersOf(stream)).toEqual([]);
    await expectToHear('camera', await watchProbe(stream));
  });

  test('an offer that is not answered lapses, and one whose token is revoked ends', async () => {
    const hasty = await liveStream({ playTimeoutMs: 1000 });
    const lapsing = await counterOffer(hasty);
    const stream = await liveStream();
    const token = await server.issue('play', stream.path);
    await counterOffer(token.urls);
    await server.client.revokeToken(token);
    await expectEnding(stream, 'play token-revoked');
    await expectEnding(hasty, 'play answer-timeout');
    expect(await problemOf(patchAnswer(lapsing.location, 'v=0'))).toMatch(/^404/);
  });
});

describe("OvenMediaEngine's WebSocket", () => {
  test('it publishes to a viewer that waited, and plays. Closing or stopping ends a session, and a break does not', async () => {
    const stream = await server.streamIn({ waitForPublisher: true });
    const waiting = await watchProbe(stream);
    const publisher = await connectBySocket(socketUrl(stream.whip));
    keepSaying(publisher, 'socket');
    const broken = await connectBySocket(socketUrl(stream.whep).replace('?', '/playlist?'));
    const stopping = await connectBySocket(socketUrl(stream.whep));
    await expectToHear('socket', waiting, broken, stopping);
    expect(publisher.reply).toMatchObject({ command: 'offer', code: 200, peer_id: 0, id: expect.any(Number) });
    expect(publisher.reply.candidates).toContainEqual({
      candidate: expect.stringMatching(/^candidate:.* 127\.0\.0\.1 /),
      sdpMLineIndex: 0,
    });

    broken.socket.terminate();
    stopping.send({ command: 'stop', id: stopping.reply.id });
    await expect.poll(() => viewersOf(stream)).toHaveLength(2);
    await expectToHear('socket', broken);
    publisher.socket.close();
    await expect.poll(() => server.endings(stream.path)).toEqual(['play deleted', 'publish deleted']);
  });

  test('an offer holds the name until its socket goes', async () => {
    const stream = await server.newStream();
    const first = await requestOffer(socketUrl(stream.whip));
    expect((await requestOffer(socketUrl(stream.whip))).reply).toMatchObject({ code: 409, reason: 'name-taken' });
    first.socket.terminate();
    await expectEnding(stream, 'publish deleted');
    expect((await requestOffer(socketUrl(stream.whip))).reply.command).toBe('offer');
  });

  test('a standby that answers leaves the publisher on air, and takes over when that goes', async () => {
    const stream = await liveStream({ secondPublisher: 'stand-by' });
    const viewer = await watchProbe(stream);
    const standby = await connectBySocket(socketUrl(stream.whip));
    keepSaying(standby, 'standby');
    await expect.poll(standby.state).toBe('connected');
    await expectToHear('camera', viewer);
    stream.publisher.close();
    await expectToHear('standby', viewer);
  });

  test('every rule of admission comes before the offer', async () => {
    const webhook = await httpPeer(({ text }) => ({ body: { allowed: !text.includes('banned') } }));
    const rule = { access: ['token', 'signed-policy'] };
    const stream = await server.streamIn({
      ...{ publish: rule, play: rule, signedPolicy: { secret: 'secret' }, waitForPublisher: true },
      ...{ corsOrigins: ['http://localhost'], admissionWebhook: { url: webhook.url, secret: 'secret' } },
    });
    const url = socketUrl(stream.whep);
    const [bare] = url.split('?');
    const verdictOf = async (...args) => {
      const { reply, next } = await requestOffer(...args);
      return reply.command ?? `${reply.code} ${reply.reason}, then ${await next()}`;
    };
    expect(await verdictOf(bare)).toBe('401 token-missing, then undefined');
    expect(await verdictOf(`${url}&direction=send`)).toMatch('403 wrong-scope');
    expect(await verdictOf(`${signPolicy('secret', bare)}&direction=send`)).toMatch('401 policy-invalid');
    expect(await verdictOf(url, { origin: 'http://127.0.0.1:1' })).toMatch('403 origin-denied');
    expect(await verdictOf(`${url}&who=banned`)).toMatch('403 webhook');
    expect(await server.sessions(stream.path)).toEqual([]);
    expect(await verdictOf(url, { origin: 'http://localhost' })).toBe('offer');
    expect(await verdictOf(signPolicy('secret', `${bare}?direction=send`))).toBe('offer');
  });

  test('the ICE servers are those of the Link headers, unless none of them is for TURN', async () => {
    const offerWith = async (iceServers) =>
      (await requestOffer(socketUrl((await server.streamIn({ iceServers })).whip))).reply;
    const urls = ['turn:127.0.0.1:9?transport=tcp'];
    expect(await offerWith(['turn:me:pass@127.0.0.1:9?transport=tcp'])).toMatchObject({
      iceServers: [{ urls, username: 'me', credential: 'pass' }],
      ice_servers: [{ urls, user_name: 'me', credential: 'pass' }],
    });
    expect(Object.keys(await offerWith(['stun:127.0.0.1:9'])).join()).not.toMatch(/ice_?servers/i);
  });

  test.each([
    ['not JSON', ['{'], /^400.*not JSON/],
    ['binary', [Buffer.from('{}')], /^400.*as text/],
    ['too long', ['x'.repeat(80_000)], /^413/],
    ['an unknown command', ['{"command":"offer_p2p"}'], /^400.*command/],
    ['an answer to no offer', ['{"command":"answer","sdp":{"sdp":""}}'], /^400.*no session yet/],
    ['one too many', Array(501).fill('{"command":"candidate"}'), /^429.*500 commands/],
  ])('a message that is %s is refused by name, and the socket is closed', async (_, messages, refusal) => {
    const { socket, next } = await openSocket(`${server.url}/live/cam`);
    for (const message of messages) socket.send(message);
    const { code, error } = await next();
    expect(`${code} ${error}`).toMatch(refusal);
    expect(await next()).toBeUndefined();
  });

  test('a client is told why its session was ended', async () => {
    const { reply, next } = await requestOffer(socketUrl((await server.newStream()).whip));
    await server.client.kickSession({ id: reply.session });
    expect([await next(), await next()]).toMatchObject([{ code: 410, session: reply.session }, undefined]);
  });
});

describe("a viewer's events and layers", () => {
  /** `events` has each as "name data". */
  async function follow(url) {
    const stopped = new AbortController();
    onTestFinished(() => stopped.abort());
    const response = await fetch(url, { signal: stopped.signal });
    expect(response.headers.get('Content-Type')).toBe('text/event-stream');
    const chunks = [];
    const collect = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
    const ended = response.body.pipeTo(collect).catch(() => {});
    return {
      ended,
      events: () =>
        Array.from(
          `${Buffer.concat(chunks)}`.matchAll(/^event: (.*)\ndata: (.*)\n\n/gm),
          ([, name, data]) => `${name} ${data}`,
        ),
    };
  }

  test('the links lead to the events that were asked for, until the session ends', async () => {
    const stream = await liveStream({ waitForPublisher: true });
    const { headers } = await postOffer(stream.whep, makeOffer('recvonly'));
    const link = (rel) =>
      new RegExp(`<([^>]*)>; rel="urn:ietf:params:whep:ext:core:${rel}"`).exec(headers.get('Link'))[1];
    const chosen = await post(link('server-sent-events'), ['active', 'inactive', 'scte35']);
    expect(chosen.status).toBe(201);
    const [some, all] = await Promise.all([chosen.headers.get('Location'), link('server-sent-events')].map(follow));
    await expect
      .poll(() => all.events().slice(0, 3))
      .toEqual([
        'active {}',
        expect.stringMatching(/^layers {"1":{"active":\[{"id":"source"/),
        'viewercount {"viewercount":1}',
      ]);
    expect((await fetch(link('layer'))).status).toBe(200);

    stream.publisher.close();
    await expect.poll(some.events).toEqual(['active {}', 'inactive {}']);
    await fetch(headers.get('Location'), { method: 'DELETE' });
    await Promise.all([some.ended, all.ended]);
    expect(await problemOf(fetch(link('server-sent-events')))).toMatch(/^404/);
  });

  test('a layer is chosen and given up, and a wrong choice changes nothing', async () => {
    const stream = await liveStream();
    const viewer = await watchProbe(stream);
    const url = `${viewer.location}/layer`;
    const isAutomatic = async (pending) => (await (await pending).json())[0].automatic;
    expect(await isAutomatic(post(url, { encodingId: 'source' }))).toBe(false);
    expect(await problemOf(post(url, { rid: 'huge' }))).toMatch(/^4\d\d .*source/);
    expect(await problemOf(post(url, { maxWidth: 640 }))).toMatch(/^400.*maxWidth/);
    expect(await problemOf(post(url, 'source'))).toMatch(/^400/);
    expect(await isAutomatic(fetch(url))).toBe(false);
    expect(await isAutomatic(post(url, {}))).toBe(true);
    await post(url, { rid: 'source' });
    expect(await isAutomatic(fetch(url, { method: 'DELETE' }))).toBe(true);
    await expectToHear('camera', viewer);
    expect(await problemOf(fetch(`${stream.publisher.location.replace('/whip/', '/whep/')}/layer`))).toMatch(
      /^409.*no video/,
    );
  });

  test('they come on a WebSocket too, and a fifth reader takes the place of the first', async () => {
    const { location } = await watchProbe(await liveStream());
    const readers = [];
    while (readers.length < 5) readers.push(await openSocket(`${location}/events?events=active`));
    expect(await readers[4].next()).toEqual({ event: 'active', data: {} });
    await expect.poll(() => readers.map(({ socket }) => socket.readyState)).toEqual([3, 1, 1, 1, 1]);
  });
});

test('a relay from before all this is refused by name', async () => {
  const accept = () => ({ answer: 'v=0', etag: 'old' });
  const old = await mockRelay(server, 'old', { 'webrtc.play': accept });
  const stream = await server.newStream();
  await old.knock({ form: 'rtsp', action: 'publish', url: stream.whip.replace(/^http(.*)\/whip/, 'rtsp$1') });
  const location = (await postOffer(stream.whep, makeOffer('recvonly'))).headers.get('Location');
  expect(await problemOf(postOffer(stream.whep, ''))).toBe('502 webrtc.offer');
  expect(await problemOf(fetch(`${location}/layer`))).toBe('502 webrtc.layers');
  expect(await problemOf(fetch(`${location}/events`))).toBe('502 webrtc.subscribe');
  expect((await requestOffer(socketUrl(stream.whep))).reply).toMatchObject({ code: 502, error: 'webrtc.offer' });
});
