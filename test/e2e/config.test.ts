// The configuration through the API: editing it, what a change does to sessions, and what a restart keeps.
import { globSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createClient, everyItem } from '../../shared/api/client.ts';
import { send, verdictOf } from '../clients/http.ts';
import { makeOffer, postOffer } from '../clients/offers.ts';
import { scratch, scratchFile, serve } from '../harness/per-test.ts';
import { expectFlow, keepSaying, publishProbe, watchProbe } from '../harness/probes.ts';
import { ROOT } from '../harness/process.ts';
import { startServer } from '../harness/server.ts';

const OPEN = { publish: { access: 'open' }, play: { access: 'open' } };
let server;
let client;
beforeAll(async () => {
  server = await startServer();
  client = server.client;
});
afterAll(() => server?.stop());

const statusOf = (call) =>
  call.then(
    () => 'done',
    ({ status }) => status,
  );
const urlsIn = (app) => ({
  path: `${app}/cam`,
  whip: `${server.url}/whip/${app}/cam`,
  whep: `${server.url}/whep/${app}/cam`,
});

describe('editing', () => {
  test('a fresh install has one app, with every default', async () => {
    expect(await client.getConfig()).toEqual({ value: { apps: { live: {} } }, etag: '"1"' });
  });

  test.each([
    ['App', { maxViewers: 1 }, { maxViewers: 2 }],
    ['Vhost', { hosts: ['a.test'] }, { hosts: ['b.test'] }],
    [
      'Webhook',
      ...['/a', '/b'].map((path) => ({ url: `http://127.0.0.1:1${path}`, secret: 's'.repeat(16), events: ['end'] })),
    ],
  ])('two operators cannot overwrite each other: %s', async (kind, first, second) => {
    const [put, get, remove] = ['put', 'get', 'delete'].map(
      (verb) => (input) => client[verb + kind]({ name: 'constructor', ...input }),
    );
    expect(await statusOf(get())).toBe(404);
    const { etag } = await put({ body: first });
    expect(await get()).toEqual({ value: first, etag });
    expect((await client[`list${kind}s`]()).items).toContainEqual({ name: 'constructor', etag, settings: first });
    expect(await statusOf(put({ body: second }))).toBe(428);

    const newer = await put({ body: second, ifMatch: etag });
    expect([await statusOf(put({ body: first, ifMatch: etag })), await statusOf(remove({ ifMatch: etag }))]).toEqual([
      412, 412,
    ]);
    expect([await statusOf(remove()), await statusOf(remove({ ifMatch: newer.etag }))]).toEqual([428, 'done']);
    expect([await statusOf(get()), await statusOf(put({ body: first, ifMatch: newer.etag }))]).toEqual([404, 412]);
  });

  test('of changes at the same moment, all to different apps land, and one to the same app', async () => {
    const names = Array.from({ length: 12 }, (_, n) => `rush-${n}`);
    const [{ etag }] = await Promise.all(names.map((name) => client.putApp({ name, body: {} })));
    const listed = await Array.fromAsync(everyItem(client.listApps, { limit: 5 }));
    expect(listed.map(({ name }) => name)).toEqual(expect.arrayContaining(names));
    const rivals = names.map((_, maxViewers) =>
      statusOf(client.putApp({ name: names[0], body: { maxViewers }, ifMatch: etag })),
    );
    const outcomes = await Promise.all(rivals);
    expect(outcomes.toSorted()).toEqual([...Array(11).fill(412), 'done']);
    expect((await client.getApp({ name: names[0] })).value).toEqual({ maxViewers: outcomes.indexOf('done') });
  });

  test('PUT answers 201 for what is new, and 200 for what it replaces', async () => {
    const headers = { Authorization: `Bearer ${server.adminKey}`, 'Content-Type': 'application/json' };
    const put = async (more) =>
      (
        await send(`${server.url}/api/v1/apps/plain`, {
          method: 'PUT',
          headers: { ...headers, ...more },
          body: '\uFEFF{}',
        })
      ).status;
    expect([await put(), await put({ 'If-Match': '*' })]).toEqual([201, 200]);
  });

  test('what is rejected changes nothing, and the message names the key', async () => {
    const before = await client.getConfig();
    const body = { apps: { fine: {}, live: { maxViewrs: 5 } } };
    await expect(client.putConfig({ body, ifMatch: '*' })).rejects.toThrow(
      'apps.live: unknown key "maxViewrs". Did you mean "maxViewers"?',
    );
    await expect(client.putApp({ name: '__proto__', body: {} })).rejects.toThrow('__proto__');
    await expect(client.putApp({ name: 'a', vhost: 'absent', body: {} })).rejects.toThrow('no virtual host "absent"');
    await expect(client.putVhost({ name: 'default', body: {} })).rejects.toThrow('at the top');
    expect(await statusOf(client.putConfig({ body: { apps: { ['x'.repeat(2 ** 20)]: {} } }, ifMatch: '*' }))).toBe(413);
    expect(await statusOf(client.putConfig({ body: {}, ifMatch: '"1"' }))).toBe(412);
    expect(await client.getConfig()).toEqual(before);
  });

  test('the history says who changed what, and a rollback is a new version', async () => {
    const before = await client.getConfig();
    const version = JSON.parse(before.etag);
    const deputy = createClient({
      url: server.url,
      key: (await client.createKey({ body: { name: 'deputy', role: 'admin' } })).key,
    });
    await deputy.putApp({ name: 'mistake', body: {} });
    await deputy.putApp({ name: 'mistake', body: {}, ifMatch: '*' });
    expect(await statusOf(client.rollBackConfig({ version, ifMatch: before.etag }))).toBe(412);
    expect(await client.rollBackConfig({ version, ifMatch: '*' })).toEqual({
      value: before.value,
      etag: `"${+version + 2}"`,
    });
    expect((await client.listConfigVersions({ limit: 2 })).items).toMatchObject([
      { actor: 'admin key', summary: `back to version ${version}: removed apps.mistake` },
      { actor: 'deputy', summary: 'added apps.mistake' },
    ]);
    expect(
      (await client.listAudit({ limit: 3 })).items.map(({ actor, address, action }) => `${actor} ${address} ${action}`),
    ).toEqual([
      'admin key 127.0.0.1 config.change',
      'deputy 127.0.0.1 config.change',
      'admin key 127.0.0.1 key.create',
    ]);
  });
});

describe('virtual hosts', () => {
  beforeAll(async () => {
    for (const [name, hosts] of Object.entries({
      acme: ['acme.test', '*.acme.test'],
      eu: ['*.eu.acme.test', 'vip.acme.test'],
    })) {
      await client.putVhost({ name, body: {} });
      await client.putApp({ name: 'live', vhost: name, body: {} });
      await client.putVhost({ name, body: { hosts }, ifMatch: '*' });
    }
  });

  test.each([
    ['ACME.test:8080', '', 'acme'],
    ['a.b.acme.test', '', 'acme'],
    ['a.eu.acme.test', '', 'eu'],
    ['vip.acme.test', '', 'eu'],
    ['notacme.test', '', 'default'],
    ['acme.test', '?vhost=eu', 'eu'],
    ['other.test', '?vhost=www.acme.test', 'acme'],
    ['acme.test', '?vhost=__defaultVhost__', 'default'],
  ])('%s%s leads to %s, and only its tokens work there', async (host, query, vhost) => {
    for (const owner of ['acme', 'eu', 'default']) {
      const { token } = await server.issue('publish', `${owner}/*/*`);
      const verdict = await verdictOf(`${server.url}/whip/live/cam${query}`, { token, headers: { host } });
      expect(verdict).toBe(owner === vhost ? 'admitted' : '403 wrong-scope');
    }
  });

  test('one name in two of them is two streams', async () => {
    const [here, there] = await Promise.all(['live/twin', 'acme/live/twin'].map(server.newStream));
    const [first, second] = await Promise.all([here, there].map((stream) => publishProbe(stream)));
    const viewer = await watchProbe(there);
    first.say('from here');
    await expectFlow(second, viewer);
    expect(viewer.texts()).toHaveLength(1);
    const described = await client.getStream({ vhost: 'acme', app: 'live', stream: 'twin' });
    expect(described).toMatchObject({ path: 'acme/live/twin', vhost: 'acme', app: 'live', publisher: second.id });
    expect((await client.listStreams({ path: 'live/*' })).items.map(({ path }) => path)).toEqual(['live/twin']);
    expect(await verdictOf(`${server.url}/whip/acme%2Flive/twin`, await server.issue('publish', '*'))).toBe(
      '400 bad-request',
    );
  });

  test('one host cannot lead to two', async () => {
    await expect(client.putVhost({ name: 'thief', body: { hosts: ['acme.test'] } })).rejects.toThrow(
      'already leads to "acme"',
    );
  });
});

describe('a change reaches the sessions that it concerns, and no others', () => {
  test.each([
    ['access', { play: {} }, 'access-changed'],
    ['protocols', { play: { access: 'open', protocols: [] } }, 'protocol-denied'],
    ['addresses', { play: { access: 'open', deny: ['127.0.0.0/8'] } }, 'address-denied'],
  ])('%s', async (_, change, reason) => {
    const app = await server.newApp(OPEN);
    const publisher = await publishProbe(urlsIn(app));
    const viewer = await watchProbe(urlsIn(app));
    await server.setApp(app, { ...OPEN, maxViewers: 0, corsOrigins: [] });
    await expectFlow(publisher, viewer);
    expect(await verdictOf(urlsIn(app).whep)).toBe('503 viewer-limit');

    await server.setApp(app, { ...OPEN, ...change });
    expect((await server.sessions(`${app}/cam`)).map(({ id }) => id)).toEqual([publisher.id]);
    await client.deleteApp({ name: app, ifMatch: '*' });
    await expect
      .poll(() => server.reasons({ path: `${app}/*` }))
      .toEqual(['publish no-such-app', `play ${reason}`, 'play viewer-limit']);
  });

  test('the bitrate limit, and the time-outs', async () => {
    const app = await server.newApp({ ...OPEN, secondPublisher: 'stand-by', playTimeoutMs: 1000 });
    const stream = urlsIn(app);
    const [modest, greedy, silent] = [await publishProbe(stream), await publishProbe(stream), await watchProbe(stream)];
    keepSaying(modest, 'x'.repeat(100));
    keepSaying(greedy, 'x'.repeat(1000));
    silent.vanish();
    await postOffer(stream.whep, makeOffer('recvonly'));
    await server.setApp(app, { ...OPEN, maxBitrateKbps: 100, silenceTimeoutMs: 3000 });
    const expected = ['play consent-expired', 'play ice-timeout', 'publish bitrate-exceeded'];
    await expect.poll(async () => (await server.reasons(stream)).sort()).toEqual(expected);
    const details = (await client.listEndings(stream)).items.map(({ detail }) => detail).join();
    for (const limit of ['within 1 s', 'for 3 s', 'limit is 100']) expect(details).toContain(limit);
    expect(modest.closedBy).toBeUndefined();
  });

  test('the interval between keyframe requests', async () => {
    const app = await server.newApp({ ...OPEN, keyframeRequestIntervalMs: 60_000 });
    const publisher = await publishProbe(urlsIn(app));
    const requests = () => publisher.rtcp.filter(({ type }) => type === 'pli').length;
    const reports = () => publisher.rtcp.filter(({ type }) => type === 'receiver-report').length;
    await expectFlow(publisher, await watchProbe(urlsIn(app)));
    await expect.poll(requests).toBe(1);
    const viewer = await watchProbe(urlsIn(app));
    const seen = reports();
    await expect.poll(() => expectFlow(publisher, viewer).then(reports)).toBeGreaterThan(seen + 1);
    expect(requests()).toBe(1);
    await server.setApp(app, OPEN);
    await expect.poll(requests).toBeGreaterThan(1);
  });
});

describe('a restart', () => {
  test('after kill -9 has the configuration, keys, tokens and records, and --config is applied only when it changes', async () => {
    const dataDir = scratch();
    const file = scratchFile('millrace.toml', '[apps.live]\n[apps.filed]\nmaxViewers = 1\n');
    const first = await serve(['--config', file], { dataDir });
    await first.client.putApp({ name: 'added', body: {} });
    const { key } = await first.client.createKey({ body: { name: 'kept', role: 'admin' } });
    const [kept, revoked] = await Promise.all([first.issue('publish', 'added/*'), first.issue('publish', 'added/*')]);
    const publisher = await publishProbe(kept.urls);
    await expect.poll(async () => (await first.client.getMetrics()).text()).toContain('type="publish"');
    await first.client.revokeToken(revoked);
    const config = await first.client.getConfig();
    await first.stop('SIGKILL');

    const second = await serve(['--config', file, '--port', new URL(first.url).port], { dataDir });
    const holder = createClient({ url: second.url, key });
    expect(await holder.getConfig()).toEqual(config);
    expect(config.value.apps).toEqual({ live: {}, filed: { maxViewers: 1 }, added: {} });
    expect(second.output.stderr).toContain('changes made through the API stand');
    expect([await verdictOf(kept.urls.whip), await verdictOf(revoked.urls.whip)]).toEqual([
      'admitted',
      '401 token-revoked',
    ]);
    await expect.poll(() => second.reasons({ session: publisher.id })).toEqual(['publish relay-lost']);
    await second.stop();

    writeFileSync(file, '[apps.filed]\n');
    const third = await serve(['--config', file], { dataDir });
    expect((await third.client.getConfig()).value).toEqual({ apps: { filed: {} } });
    expect(third.output.stdout).not.toContain('live/demo');
  });

  test('opens a database of the first format, with its tokens', async () => {
    const dataDir = scratch();
    const first = await serve([], { dataDir });
    const { urls, id } = await first.issue('publish', 'live/old');
    await first.stop();
    const hasTokens = (file) => file.prepare("SELECT 1 FROM sqlite_master WHERE name = 'tokens'").get();
    const files = globSync(join(dataDir, 'edge/**/*.sqlite')).map((path) => new DatabaseSync(path));
    files.find(hasTokens).exec(`
      CREATE TEMP TABLE old AS SELECT id, hash, action, path, created_at, expires_at FROM tokens;
      DROP TABLE recording_orders; DROP TABLE recordings; DROP TABLE segments; DROP TABLE relay_credentials;
      DROP TABLE tokens; DROP TABLE api_keys; DROP TABLE audit_entries; DROP TABLE config_versions;
      DROP TABLE showings; DELETE FROM d1_migrations WHERE name != '0000_tokens.sql';
      ${readFileSync(join(ROOT, 'migrations/0000_tokens.sql'), 'utf8')}
      INSERT INTO tokens SELECT * FROM old;`);
    for (const file of files) file.close();

    const second = await serve(['--port', new URL(first.url).port], { dataDir });
    expect(await verdictOf(urls.whip)).toBe('admitted');
    expect(await second.client.getToken({ id })).toMatchObject({ state: 'active', maxUses: null, canSend: false });
  });
});
