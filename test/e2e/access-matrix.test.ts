// Every route of the Worker against every kind of credential. The routes come from the Worker's own router, and what
// each should accept is written here, so a new route fails until it has a rule.
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { app } from '../../workers/app.ts';
import { inSeconds, secretJwt, signPolicy } from '../clients/credentials.ts';
import { send } from '../clients/http.ts';
import { makeOffer } from '../clients/offers.ts';
import { uploadRecording } from '../harness/offline-recording.ts';
import { JOIN_TOKEN, startServer } from '../harness/server.ts';

const api = (routes) => routes.map((route) => route.replace(' ', ' /api/v1'));
const LIVE_HTTP = [
  '/hls/:app/:stream/:file',
  '/dash/:app/:stream/:file',
  '/flv/:app/:file',
  '/snapshot/:app/:file',
  '/:app/:file',
  '/:app/:stream/:file',
];
const RULES = {
  anyone: [
    'GET /readyz',
    'GET /publish/:app/:stream',
    'GET /watch/:app/:stream',
    'GET /assets/:file',
    // Only an upgrade. Admission comes on the socket, and server-offers.test.ts tries it.
    'GET /:app/:stream/:playlist',
    ...[':file', ':ticket/:file', ':ticket/:recording/:segment/:part'].map((end) => `OPTIONS /dvr/:app/:stream/${end}`),
    ...LIVE_HTTP.map((path) => `OPTIONS ${path}`),
    ...api(['GET /docs', 'GET /openapi.json']),
  ],
  'read-only': api([
    ...['GET /streams', 'GET /streams/:app/:stream', 'GET /sessions', 'GET /sessions/:id', 'GET /relays'],
    ...[
      'GET /inputs',
      'GET /forwards',
      'GET /endings',
      'GET /events',
      'GET /metrics',
      'GET /me',
      'GET /tokens',
      'GET /tokens/:id',
    ],
    ...['GET /config', 'GET /config/versions', 'GET /config/versions/:version'],
    ...['apps', 'vhosts', 'webhooks'].flatMap((kind) => [`GET /${kind}`, `GET /${kind}/:name`]),
    'GET /webhooks/:name/deliveries',
    ...['GET /channels', 'GET /channels/:app/:name'],
    ...['GET /streams/:app/:stream/recording', 'GET /recording-orders', 'GET /recordings', 'GET /recordings/:id'],
    'GET /recordings/:id/segments',
  ]),
  operator: [
    ...api(['POST /tokens', 'DELETE /tokens/:id', 'DELETE /streams/:app/:stream', 'DELETE /sessions/:id']),
    ...api(['POST /streams/:app/:stream/messages', 'POST /streams/:app/:stream/replay']),
    ...api(['GET /streams/:app/:stream/snapshot']),
    ...api(['POST /streams/:app/:stream/redirect', 'POST /sessions/:id/redirect', 'POST /relays/:id/drain']),
    ...['GET', 'POST'].flatMap((method) => [`${method} /control/drop/:who`, `${method} /control/redirect/:who`]),
    ...['GET /control/record/:verb', 'POST /control/record/:verb'],
    ...api(['PUT /streams/:app/:stream/recording', 'DELETE /streams/:app/:stream/recording', 'DELETE /recordings/:id']),
  ],
  admin: api([
    ...['POST /keys', 'GET /keys', 'DELETE /keys/:id', 'GET /audit', 'PUT /config'],
    ...['POST /config/versions/:version/rollback', 'POST /relays/:id/revoke', 'DELETE /relays/:id'],
    ...['apps', 'vhosts', 'webhooks'].flatMap((kind) => [`PUT /${kind}/:name`, `DELETE /${kind}/:name`]),
    ...['PUT /channels/:app/:name', 'DELETE /channels/:app/:name'],
  ]),
  publish: [
    '/whip/:app/:stream',
    '/:app/:stream/whip',
    '/:stream/whip',
    '/:app/:stream',
    ...srs('whip', 'publish'),
  ].map(all),
  play: ['/whep/:app/:stream', '/:app/:stream/whep', '/:stream/whep', ...srs('whep', 'whip-play', 'play')].map(all),
  'live viewer': LIVE_HTTP.map((path) => `GET ${path}`),
  'session URL': [
    '/whip/:app/:stream/:session',
    ...['', '/events', '/layer'].map((end) => `/whep/:app/:stream/:session${end}`),
  ].map(all),
  viewer: ['index.m3u8', 'download.mp4', 'recordings'].map((file) => `GET /dvr/:app/:stream/${file}`),
  'operator or viewer': api([
    'GET /streams/:app/:stream/download',
    'GET /recordings/:id/download',
    'GET /recordings/:id/segments/:number',
  ]),
  ticket: ['media.m3u8', 'download.mp4', ':recording/:segment/:part'].map(
    (file) => `GET /dvr/:app/:stream/:ticket/${file}`,
  ),
  relay: [
    'GET /link/v1/:relay',
    'POST /link/v1/:relay/admissions',
    'POST /link/v1/:relay/showings',
    'GET /link/v1/:relay/movies/:id',
    ...['', '/:object/:part'].map((end) => `PUT /link/v1/:relay/recordings/:id/:number${end}`),
  ],
};
const MEDIA = (action) => ['token', 'JWT', 'policy'].map((kind) => `${kind} to ${action}`);
const ACCEPTED = {
  'read-only': ['read-only', 'operator', 'admin', 'admin key'],
  operator: ['operator', 'admin', 'admin key'],
  admin: ['admin', 'admin key'],
  publish: MEDIA('publish'),
  play: MEDIA('play'),
  'session URL': [],
  viewer: MEDIA('play'),
  'live viewer': MEDIA('play'),
  'operator or viewer': ['operator', 'admin', 'admin key', ...MEDIA('play')],
  ticket: [],
  relay: ['join token'],
};

function all(path) {
  return `ALL ${path}`;
}
function srs(...names) {
  return names.flatMap((name) => [`/rtc/v1/${name}/`, `/rtc/v1/${name}`]);
}

// The first is the check for the edge's secrets, which answers nothing itself.
const ROUTES = [...new Set(app.routes.slice(1).map(({ method, path }) => `${method} ${path.replace(/\{.*\}/, '')}`))];
const ruleOf = (route) => Object.keys(RULES).find((rule) => RULES[rule].includes(route));

const SECRET = 'a secret of thirty-two characters';
let server;
let recordingId;
/** By name: a bearer token, or a function that signs a URL. */
const credentials = { none: undefined, 'join token': JOIN_TOKEN, junk: 'mr_junk' };

beforeAll(async () => {
  server = await startServer();
  const { client } = server;
  const rule = { access: ['token', 'jwt', 'signed-policy'] };
  const live = {
    publish: rule,
    play: rule,
    jwt: { secret: SECRET },
    signedPolicy: { secret: SECRET },
    waitForPublisher: true,
  };
  const body = { failedAttemptsPerMinute: 1e6, apps: { live }, vhosts: { other: { apps: { live } } } };
  await client.putConfig({ body, ifMatch: '*' });

  recordingId = await uploadRecording(server, { path: 'live/stream-recorded', seconds: 1 });

  const key = async (role, expiresIn) => (await client.createKey({ body: { name: role, role, expiresIn } })).key;
  const token = async (...args) => (await server.issue(...args)).token;
  for (const role of ['read-only', 'operator', 'admin']) credentials[role] = await key(role);
  credentials['admin key'] = server.adminKey;
  credentials['admin key, cut short'] = server.adminKey.slice(0, -1);
  credentials['revoked key'] = await key('admin');
  await client.revokeKey({ id: credentials['revoked key'].slice(4, 20) });
  for (const action of ['publish', 'play']) {
    const jwt = (path, claims) => secretJwt(SECRET, { action, path, ...claims });
    const revoked = await server.issue(action, '*');
    await client.revokeToken(revoked);
    Object.assign(credentials, {
      [`token to ${action}`]: await token(action, 'live/*'),
      [`expired token to ${action}`]: await token(action, '*', 1),
      [`revoked token to ${action}`]: revoked.token,
      [`token to ${action} another stream`]: await token(action, 'live/another'),
      [`token to ${action} in another virtual host`]: await token(action, 'other/live/*'),
      [`JWT to ${action}`]: jwt('live/*'),
      [`expired JWT to ${action}`]: jwt('*', { exp: inSeconds(-60) }),
      [`JWT to ${action} another stream`]: jwt('live/another'),
      [`JWT to ${action} in another virtual host`]: jwt('other/live/*'),
      // A policy is for one URL, and so for the action of that URL.
      [`policy to ${action}`]: (url, rule) =>
        rule.replace(/.*viewer/, 'play') === action ? signPolicy(SECRET, url) : url,
    });
  }
  const signedFor = (other) => (url) => signPolicy(SECRET, other(url)).replace(other(url), url);
  credentials['expired policy'] = (url) => signPolicy(SECRET, url, { url_expire: Date.now() - 1 });
  credentials['policy for another stream'] = signedFor((url) => url.replaceAll('stream-', 'another-'));
  credentials['policy for another virtual host'] = signedFor((url) => `${url}&vhost=other`);
  credentials['expired key'] = await key('admin', 1);
  const headers = { Authorization: `Bearer ${credentials['expired key']}` };
  await vi.waitUntil(async () => (await send(`${server.url}/api/v1/me`, { headers })).status === 401, 30_000);
});
afterAll(() => server?.stop());

let requests = 0;

/** Returns the status, which for SRS's JSON API is in the body. */
async function statusOf(route, rule, credential) {
  const [verb, pattern] = route.split(' ');
  const isPlayback = rule.endsWith('viewer');
  const stream = isPlayback ? 'stream-recorded' : `stream-${++requests}`;
  const values = { app: 'live', stream, who: 'publisher', version: '1', session: `local.12345678.${'0'.repeat(32)}` };
  const recorded = isPlayback ? { id: recordingId, number: '0' } : {};
  // With a name that cannot be a playlist's, DASH is refused once it is admitted, and so does not wait for a publisher.
  values.file =
    { dash: '-.mpd', flv: `${stream}.flv`, snapshot: `${stream}.jpg`, dvr: 'none', assets: 'none' }[
      pattern.split('/')[1]
    ] ?? `${stream}.m3u8`;
  if (rule === 'live viewer' && pattern.endsWith(':stream/:file')) values.file = values.file.replace(stream, 'index');
  const path = pattern.replace(/:(\w+)/g, (_, name) => values[name] ?? recorded[name] ?? 'none');
  const sign = (url) => (typeof credential === 'function' ? credential(url, rule) : url);
  const mediaQuery = pattern === '/:app/:stream' ? 'direction=whip' : `stream=${stream}`;
  const url = sign(`${server.url}${path}?${/^\/(api|control)/.test(path) ? 'app=live&name=stream-none' : mediaQuery}`);
  const headers = {
    'Content-Type': 'application/sdp',
    ...(typeof credential === 'string' && { Authorization: `Bearer ${credential}` }),
  };
  const method = verb === 'ALL' ? (rule === 'session URL' ? 'DELETE' : 'POST') : verb;
  const sdp = makeOffer('sendrecv');
  if (!/^\/rtc\/v1\/(publish|play)/.test(path))
    return (await send(url, { method, headers, body: verb === 'ALL' && method === 'POST' ? sdp : undefined })).status;
  const streamurl = sign(`webrtc://127.0.0.1:1985/live/${stream}?direction=${rule === 'publish' ? 'send' : 'receive'}`);
  return (
    (await send(server.url + path, { method, headers, body: JSON.stringify({ sdp, streamurl }) })).json.code || 201
  );
}

test('every route has one rule, and every rule a route', () => {
  expect(app.routes[0]).toMatchObject({ method: 'ALL', path: '/*' });
  expect(Object.values(RULES).flat().toSorted()).toEqual(ROUTES.toSorted());
});

test('the OpenAPI document has every route, with its role', async () => {
  const { paths } = (await send(`${server.url}/api/v1/openapi.json`)).json;
  for (const route of ROUTES) {
    const [method, pattern] = route.split(' ');
    const path = pattern.replace(/:(\w+)/g, '{$1}');
    const methods = paths[path] ?? paths[`${path}/`];
    const described = method === 'ALL' ? (methods?.post ?? methods?.delete) : methods?.[method.toLowerCase()];
    expect(described?.summary, route).toBeTruthy();
    const role = ['read-only', 'operator', 'admin'].find((name) => ruleOf(route).split(' ')[0] === name);
    expect(described['x-role'], route).toBe(role);
  }
});

describe.each(ROUTES)('%s', (route) => {
  const rule = ruleOf(route);
  test(`is for ${rule}`, async () => {
    const statuses = await Promise.all(
      Object.entries(credentials).map(async ([name, credential]) => [name, await statusOf(route, rule, credential)]),
    );
    expect(statuses.filter(([, status]) => status >= 500)).toEqual([]);
    // Past its guard, a request with made-up parameters may still get 400 or 404. A session URL guards itself with 404.
    const isMedia = rule === 'publish' || rule === 'play';
    const refusals = rule === 'session URL' ? [404] : [401, 403];
    const passed = statuses.filter(([, status]) => !refusals.includes(status));
    const expected = rule === 'anyone' ? Object.keys(credentials) : ACCEPTED[rule];
    expect(passed.map(([name]) => name).sort()).toEqual(expected?.toSorted());
    if (rule.endsWith('viewer') && rule !== 'live viewer')
      expect(new Set(passed.map(([, status]) => status))).toEqual(new Set([200]));
    if (isMedia) expect(passed.map(([, status]) => status)).toEqual([201, 201, 201]);
  });
});
