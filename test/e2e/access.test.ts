// Each way of being admitted.
import { createHmac } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createClient, everyItem } from '../../shared/api/client.ts';
import { inSeconds, jwtIssuer, secretJwt, signPolicy, unsignedJwt } from '../clients/credentials.ts';
import { knock, send, verdictOf } from '../clients/http.ts';
import { makeOffer } from '../clients/offers.ts';
import { httpPeer, never } from '../harness/per-test.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { startServer } from '../harness/server.ts';

const SECRET = 'a secret of thirty-two characters';
const OPEN = { access: 'open' };
let server;
beforeAll(async () => {
  server = await startServer();
});
afterAll(() => server?.stop());

const urlsIn = (app, name = 'cam') => ({
  whip: `${server.url}/whip/${app}/${name}`,
  whep: `${server.url}/whep/${app}/${name}`,
});
const whipOf = async (settings) => urlsIn(await server.newApp(settings)).whip;

async function setServer(settings) {
  const { value, etag } = await server.client.getConfig();
  await server.client.putConfig({ body: { ...value, ...settings }, ifMatch: etag });
}

test('publishing and playing each have their own rule', async () => {
  const { whip, whep } = urlsIn(await server.newApp({ publish: OPEN }));
  await publishProbe({ whip });
  expect(await verdictOf(whep)).toBe('401 token-missing');
  expect(await verdictOf(await whipOf({ publish: { ...OPEN, protocols: [] } }))).toBe('403 protocol-denied');
  expect((await knock(urlsIn('absent').whip)).json).toMatchObject({
    status: 401,
    detail: expect.stringContaining('no app "absent"'),
  });
});

describe('tokens', () => {
  test('a revocation ends the sessions of that token, and no others', async () => {
    const stream = await server.newStream();
    const doomed = await server.issue('play', stream.path);
    const publisher = await publishProbe(stream);
    const [kept, ...gone] = await Promise.all([stream, doomed.urls, doomed.urls].map((urls) => watchProbe(urls)));

    expect(await server.client.revokeToken(doomed)).toMatchObject({ state: 'revoked' });
    expect((await server.sessions(stream.path)).map(({ id }) => id).sort()).toEqual([publisher.id, kept.id].sort());
    await expect.poll(() => gone.map(({ closedBy }) => closedBy)).toEqual(['close_notify', 'close_notify']);
    await expectFlow(publisher, kept);
    expect(await verdictOf(doomed.urls.whep)).toBe('401 token-revoked');
    await expect.poll(() => server.reasons({ path: stream.path })).toEqual(Array(3).fill('play token-revoked'));
  });

  test('a session that was on its way in during the revocation does not stay', async () => {
    const asked = Promise.withResolvers();
    const revoked = Promise.withResolvers();
    const hook = await httpPeer(() => asked.resolve() ?? revoked.promise);
    const app = await server.newApp({
      admissionWebhook: { url: hook.url, secret: SECRET, timeoutMs: 5000 },
      publishTimeoutMs: 120_000,
    });
    const token = await server.issue('publish', `${app}/cam`);
    const joining = send(token.urls.whip, {
      method: 'POST',
      headers: { 'Content-Type': 'application/sdp' },
      body: makeOffer('sendonly'),
    });
    await asked.promise;
    await server.client.revokeToken(token);
    revoked.resolve({ body: { allowed: true } });
    expect((await joining).status).toBe(201);
    await expect.poll(() => server.reasons({ path: `${app}/cam` })).toEqual(['publish token-revoked']);
  });

  test('maxUses holds under a rush, and a use is free again when its session ends', async () => {
    const stream = await server.newStream();
    await publishProbe(stream);
    const { urls } = await server.client.createToken({ body: { action: 'play', path: stream.path, maxUses: 2 } });
    const rush = await Promise.allSettled(Array.from({ length: 8 }, () => watchProbe(urls)));
    const admitted = rush.flatMap(({ value }) => value ?? []);
    expect(admitted).toHaveLength(2);
    expect(await verdictOf(urls.whep)).toBe('429 token-in-use');
    await fetch(admitted[0].location, { method: 'DELETE' });
    await watchProbe(urls);
  });

  test('an encoder that crashed gets its one use back before its old session expires', async () => {
    const { urls, path } = await server.client.createToken({
      body: { action: 'publish', path: 'live/crashing', maxUses: 1 },
    });
    (await publishProbe(urls)).vanish();
    await expect.poll(() => verdictOf(urls.whip), { interval: 500 }).toBe('admitted');
    await expect.poll(() => server.reasons({ path })).toContain('publish replaced');
  });

  test('are listed newest first, by state, and without their secret', async () => {
    const path = 'live/listed';
    const made = [];
    for (const name of ['a', 'b', 'c'])
      made.push(await server.client.createToken({ body: { action: 'play', path, name } }));
    await server.client.revokeToken(made[1]);
    const list = (query) => Array.fromAsync(everyItem(server.client.listTokens, { path, limit: 1, ...query }));
    expect((await list()).map(({ name, state }) => `${name} ${state}`)).toEqual(['c active', 'b revoked', 'a active']);
    expect((await list({ state: 'revoked' })).map(({ id }) => id)).toEqual([made[1].id]);
    expect(JSON.stringify(await list())).not.toMatch(/hash|mr_/);
    await expect(server.client.listTokens({ cursor: "' or 1" })).rejects.toThrow('cursor');
  });
});

describe('JWTs', () => {
  const settings = (jwt) => ({ publish: { access: 'jwt' }, jwt });
  const ANYWHERE = { action: ['publish', 'play'], path: '*' };

  test('by shared secret', async () => {
    const whip = await whipOf(settings({ secret: SECRET, issuer: 'us', audience: 'media' }));
    const claims = { ...ANYWHERE, iss: 'us', aud: 'media', sub: 'camera 7' };
    const cases = [
      [secretJwt(SECRET, claims), 'admitted'],
      [secretJwt(`${SECRET}!`, claims), '401 jwt-invalid'],
      [unsignedJwt(claims), '401 jwt-invalid'],
      ...[{ iss: 'them' }, { aud: 'mail' }, { exp: undefined }, { nbf: inSeconds(60) }, { path: undefined }].map(
        (wrong) => [secretJwt(SECRET, { ...claims, ...wrong }), '401 jwt-invalid'],
      ),
      [secretJwt(SECRET, { ...claims, exp: inSeconds(-60) }), '401 token-expired'],
      [secretJwt(SECRET, { ...claims, action: 'play' }), '403 wrong-scope'],
      [(await server.issue('publish', '*')).token, '401 jwt-invalid'],
    ];
    for (const [token, verdict] of cases) expect(await verdictOf(whip, { token }), token).toBe(verdict);
    const { id } = await publishProbe({ whip: `${whip}?token=${cases[0][0]}` });
    expect((await server.client.getSession({ id })).grant).toMatchObject({ method: 'jwt', subject: 'camera 7' });
  });

  test('by a key set, which is fetched once, and again for a new key', async () => {
    const [next, ...issuers] = [
      ['ES256', 'next'],
      ['RS256', 'r'],
      ['ES256', 'e'],
      ['EdDSA', 'd'],
    ].map((args) => jwtIssuer(...args));
    const jwks = await httpPeer(() => ({ body: { keys: issuers.map(({ jwk }) => jwk) } }));
    const whip = await whipOf(settings({ jwksUrl: jwks.url }));
    const verdictFor = (issuer) => verdictOf(whip, { token: issuer.issue(ANYWHERE) });
    for (const issuer of issuers) expect(await verdictFor(issuer)).toBe('admitted');
    const confused = secretJwt(issuers[0].pem, ANYWHERE, { kid: 'r' });
    expect(await verdictOf(whip, { token: confused })).toBe('401 jwt-invalid');
    expect(jwks.requests).toHaveLength(1);

    jwks.answer = () => ({ body: { keys: [next.jwk] } });
    await expect.poll(() => verdictFor(next), { interval: 250 }).toBe('admitted');
    expect(jwks.requests).toHaveLength(2);
    expect(await verdictFor(issuers[0])).toBe('401 jwt-invalid');
  });

  test.each([{ status: 500 }, { body: '<html>' }, { body: { keys: 5 } }])(
    'a key set that answers %j lets nobody in',
    async (reply) => {
      const jwks = await httpPeer(() => reply);
      const whip = await whipOf(settings({ jwksUrl: jwks.url }));
      const token = jwtIssuer('ES256', 'e').issue(ANYWHERE);
      for (let attempt = 0; attempt < 5; attempt++) expect(await verdictOf(whip, { token })).toBe('503 jwks-failed');
      expect(jwks.requests.length).toBeLessThan(5);
    },
  );
});

describe('signed policies', () => {
  const settings = {
    publish: { access: 'signed-policy' },
    play: { access: 'signed-policy' },
    signedPolicy: { secret: '1kU^b6' },
  };

  test("OvenMediaEngine's published signature is taken as authentic, and one letter less is not", async () => {
    await server.client.putApp({ name: 'app', body: settings });
    const url =
      'ws://192.168.0.100:3333/app/stream?policy=eyJ1cmxfZXhwaXJlIjoxMzk5NzIxNTgxfQ&signature=dvVdBpoxAeCPl94Kt5RoiqLI0YE';
    const reasonFor = async (streamurl) =>
      (await send(`${server.url}/rtc/v1/play/`, { method: 'POST', body: JSON.stringify({ sdp: '', streamurl }) })).json
        .reason;
    expect([await reasonFor(url), await reasonFor(url.slice(0, -1))]).toEqual(['policy-expired', 'policy-invalid']);
  });

  test.each([
    [{}, 'admitted'],
    [{ allow_ip: '127.0.0.0/8', real_ip: '127.0.0.1/32', url_activate: 1 }, 'admitted'],
    [{ url_activate: Date.now() + 3_600_000 }, '401 policy-expired'],
    [{ stream_expire: 1 }, '401 policy-expired'],
    [{ url_expire: undefined }, '401 policy-invalid'],
    [{ allow_ip: '192.0.2.0/24' }, '403 address-denied'],
    [{ real_ip: '192.0.2.0/24' }, '403 address-denied'],
  ])('%j is %s', async (policy, verdict) => {
    const url = `${server.url}/${await server.newApp(settings)}/cam?direction=whip`;
    expect(await verdictOf(signPolicy('1kU^b6', url, policy))).toBe(verdict);
  });

  test('one for playing cannot be carried to a route that publishes', async () => {
    const streamurl = signPolicy('1kU^b6', `${server.url}/${await server.newApp(settings)}/cam?direction=whep`);
    const body = JSON.stringify({ sdp: makeOffer('sendonly'), streamurl });
    expect((await send(`${server.url}/rtc/v1/publish/`, { method: 'POST', body })).json.reason).toBe('wrong-scope');
  });

  test('the usual port is signed though the client leaves it out', async () => {
    const signed = new URL(signPolicy('1kU^b6', `https://media.test:443/whip/${await server.newApp(settings)}/cam`));
    const headers = { Host: 'media.test', 'X-Forwarded-Proto': 'https' };
    expect(await verdictOf(server.url + signed.pathname + signed.search, { headers })).toBe('admitted');
  });

  test('stream_expire ends the session', async () => {
    const app = await server.newApp(settings);
    const endsAtMs = Date.now() + 2_500;
    const publisher = await publishProbe({ whip: signPolicy('1kU^b6', urlsIn(app).whip, { stream_expire: endsAtMs }) });
    await expect.poll(() => publisher.closedBy).toBe('close_notify');
    expect(Date.now()).toBeGreaterThanOrEqual(endsAtMs);
    await expect.poll(() => server.reasons({ path: `${app}/*` })).toEqual(['publish time-up']);
  });
});

describe('the admission webhook', () => {
  const secret = `whsec_${btoa('twenty-four bytes of key')}`;
  const hooked = (hook, more) => ({ publish: OPEN, play: OPEN, admissionWebhook: { url: hook.url, secret, ...more } });

  test('is asked in a signed request, and can rename the stream and limit the session', async () => {
    const hook = await httpPeer(() => ({ body: { allowed: true, new_url: 'public-name', lifetime: 3_600_000 } }));
    const app = await server.newApp(hooked(hook, { actions: ['publish'] }));
    const publisher = await publishProbe({ whip: `${urlsIn(app, 'stream-key').whip}?token=password` });
    await expectFlow(publisher, await watchProbe(urlsIn(app, 'public-name')));

    const [{ text, headers }, ...others] = hook.requests;
    expect(others).toEqual([]);
    expect(new Webhook(secret).verify(text, headers)).toMatchObject({
      ...{ session: publisher.id, action: 'publish', protocol: 'whip', path: `${app}/stream-key`, token: 'password' },
      client: { address: '127.0.0.1' },
      request: { direction: 'incoming', status: 'opening', url: `${server.url}/${app}/stream-key?token=password` },
    });
    expect(headers['x-ome-signature']).toBe(createHmac('sha1', secret).update(text).digest('base64url'));
    const session = await server.client.getSession(publisher);
    expect((Date.parse(session.grant.endsAt) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
    expect(JSON.stringify([session, server.log()])).not.toMatch(/stream-key|password/);
    expect((await knock(urlsIn(app, 'other-key').whip)).json.detail).toMatch(/^app-\d+\/other-key already/);
  });

  test.each([
    ['says no', () => ({ body: { allowed: false, reason: 'not paid' } }), '403 webhook-denied', 'not paid'],
    ['fails', () => ({ status: 500, body: { allowed: true } }), '503 webhook-failed', 'answered 500'],
    ['redirects', () => ({ status: 307, headers: { Location: '/yes' } }), '503 webhook-failed', 'answered 307'],
    ['is vague', () => ({ body: { allowed: 'yes' } }), '503 webhook-failed', 'allowed'],
    ['sends a page', () => ({ body: '<html>' }), '503 webhook-failed', 'JSON'],
    ['sends a flood', () => ({ body: ' '.repeat(300_000) }), '503 webhook-failed', 'bytes'],
    ['gives a bad name', () => ({ body: { allowed: true, new_url: '/a/b/c' } }), '503 webhook-failed', 'new_url'],
    ['names no app', () => ({ body: { allowed: true, new_url: '/absent/b' } }), '404 no-such-app', 'named an app'],
    ['answers 403', () => ({ status: 403 }), '403 webhook-denied', 'status 403'],
    ['hangs', never, '503 webhook-failed', 'within 1000 ms'],
  ])('one that %s lets nobody in', async (_, answer, verdict, cause) => {
    const reply = await knock(await whipOf(hooked(await httpPeer(answer), { timeoutMs: 1000 })));
    expect([reply.verdict, reply.json.detail]).toEqual([verdict, expect.stringContaining(cause)]);
    // The name may be a stream key.
    await expect
      .poll(async () => (await server.client.listEndings(reply.json)).items[0]?.path)
      .toMatch(/^app-\d+\/\*$/);
  });

  test('is not asked by OPTIONS, which then gives no ICE servers away', async () => {
    const hook = await httpPeer(() => ({ body: { allowed: true } }));
    const whip = await whipOf({ ...hooked(hook), iceServers: ['turn:user:pass@127.0.0.1'] });
    expect([(await send(whip, { method: 'OPTIONS' })).headers.link, hook.requests]).toEqual([undefined, []]);
    expect((await knock(whip)).headers.link).toContain('turn:');
  });

  test('is not asked about a bad credential, and its absence lets nobody in', async () => {
    const hook = await httpPeer();
    const whip = await whipOf({ ...hooked(hook), publish: {} });
    expect([await verdictOf(whip), hook.requests]).toEqual(['401 token-missing', []]);
    hook.close();
    expect(await verdictOf(whip, await server.issue('publish', '*'))).toBe('503 webhook-failed');
  });
});

describe('addresses', () => {
  const lists = { publish: { ...OPEN, allow: ['127.1.0.0/16', '2001:db8::/32'], deny: ['127.1.2.3'] } };

  test('deny wins over allow, and no header can change the address', async () => {
    const whip = await whipOf(lists);
    expect(await verdictOf(whip, { from: '127.1.0.9' })).toBe('admitted');
    expect(await verdictOf(whip, { from: '127.1.2.3' })).toBe('403 address-denied');
    const forged = Object.fromEntries(
      ['CF-Connecting-IP', 'X-Forwarded-For', 'X-Real-IP'].map((name) => [name, '127.1.0.9']),
    );
    expect((await knock(whip, { headers: forged })).json.detail).toContain('127.0.0.1');
  });

  test('a trusted proxy is believed about its own client, and no further', async () => {
    await setServer({ trustedProxies: ['127.9.0.0/24'] });
    const whip = await whipOf(lists);
    const via = (hops) => verdictOf(whip, { from: '127.9.0.1', headers: { 'X-Forwarded-For': hops } });
    for (const hops of ['127.1.0.9', '192.0.2.1, 127.1.0.9:4000, 127.9.0.2', '[2001:db8::5]:80'])
      expect(await via(hops)).toBe('admitted');
    for (const hops of ['127.1.0.9, 192.0.2.1', '127.1.0.9, junk', ''])
      expect(await via(hops)).toBe('403 address-denied');
  });

  test('too many failures stop guessing from that address, and nothing else', async () => {
    await setServer({ failedAttemptsPerMinute: 5 });
    const hook = await httpPeer(() => ({ body: { allowed: true } }));
    const keyed = await whipOf({ publish: OPEN, admissionWebhook: { url: hook.url, secret: SECRET } });
    const { whip } = await server.newStream();
    const from = '127.5.5.5';
    const verdicts = [];
    for (let guess = 0; guess < 8; guess++) verdicts.push(await verdictOf(whip, { from, token: `${guess}` }));
    expect(verdicts).toEqual([...Array(5).fill('401 token-unknown'), ...Array(3).fill('429 rate-limited')]);
    expect([(await knock(keyed, { from })).headers['retry-after'], hook.requests]).toEqual(['60', []]);

    expect(await verdictOf(whip, { from })).toBe('admitted');
    expect(await verdictOf(keyed, { from: '127.5.5.6' })).toBe('admitted');
    const held = Promise.withResolvers();
    hook.answer = () => held.promise;
    const rush = Array.from({ length: 9 }, () => verdictOf(keyed, { from: '127.5.5.7' }));
    expect(await Promise.race(rush)).toBe('429 rate-limited');
    held.resolve({ body: { allowed: false } });
    expect((await Promise.all(rush)).filter((verdict) => verdict === '403 webhook-denied')).toHaveLength(5);
    const me = async (key) => (await send(`${server.url}/api/v1/me`, { from, headers: { 'X-API-Key': key } })).status;
    const statuses = [];
    for (let guess = 0; guess < 6; guess++) statuses.push(await me('guess'));
    expect([...statuses, await me(server.adminKey)]).toEqual([401, 401, 401, 401, 401, 429, 200]);
    await expect.poll(() => server.reasons({ address: from, reason: 'rate-limited' })).toHaveLength(1);
    await setServer({ failedAttemptsPerMinute: undefined });
  });
});

test('an app answers only its own origins, and has its own ICE servers', async () => {
  const corsOrigins = ['https://site.test', 'https://*.shop.test'];
  const whip = await whipOf({ publish: OPEN, corsOrigins, iceServers: ['turn:user:pass@127.0.0.1:3478'] });
  for (const [origin, allowed] of [
    ['https://site.test', true],
    ['https://a.shop.test', true],
    ['https://ashop.test', false],
    ['https://site.test.evil.test', false],
    ['http://site.test', false],
  ]) {
    const preflight = await send(whip, {
      method: 'OPTIONS',
      headers: { origin, 'Access-Control-Request-Method': 'POST' },
    });
    expect([preflight.headers['access-control-allow-origin'], preflight.headers.link]).toEqual([
      allowed ? origin : undefined,
      undefined,
    ]);
    expect(await verdictOf(whip, { headers: { origin } })).toBe(allowed ? 'admitted' : '403 origin-denied');
  }
  const own = await knock(whip, { headers: { origin: server.url } });
  expect(own.headers.link).toMatch(/^<turn:127.0.0.1:3478>.*credential="pass"/);
});

test('keys and tokens are in no file and no log, and other roles see no secret of the configuration', async () => {
  const { key } = await server.client.createKey({ body: { name: 'dashboard', role: 'operator' } });
  const operator = createClient({ url: server.url, key });
  const { token } = await operator.createToken({ body: { action: 'play', path: '*' } });
  await verdictOf(urlsIn('live').whip, { token });
  const files = readdirSync(server.dataDir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const stored = files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), 'latin1')).join();
  expect(stored).toContain('dashboard');
  for (const secret of [key, token]) expect(stored + server.output.stderr).not.toContain(secret.slice(-32));

  const name = await server.newApp({
    jwt: { secret: `${SECRET} hush` },
    admissionWebhook: { url: 'http://127.0.0.1:1\\hush?key=hush', secret: 'hush' },
    iceServers: ['turn:hush:hush@127.0.0.1\nturn:hush:hush@127.0.0.2'],
  });
  const {
    items: [{ version }],
  } = await operator.listConfigVersions();
  const reads = (client) =>
    Promise.all([client.getConfig(), client.getConfigVersion({ version }), client.getApp({ name }), client.listApps()]);
  for (const read of await reads(server.client)) expect(JSON.stringify(read)).toContain('hush');
  const shown = [
    await reads(operator),
    await operator.listConfigVersions(),
    await server.client.listAudit(),
    server.log(),
  ];
  expect(JSON.stringify(shown)).not.toContain('hush');
  await expect(server.setApp(name, (await operator.getApp({ name })).value)).rejects.toThrow('[hidden]');
});
