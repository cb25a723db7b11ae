// Live HLS, DASH and FLV from the outside: FFmpeg as a player, and what a ticket does and does not open.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, test, vi } from 'vitest';
import { findTool } from '../../scripts/test-tools.ts';
import { signPolicy } from '../clients/credentials.ts';
import { nextDirectives, withDirectives } from '../clients/hls-follower.ts';
import { checkPlaylist, readPlaylist } from '../clients/hls-rules.ts';
import { send } from '../clients/http.ts';
import { opensslPem } from '../harness/certificates.ts';
import { ffmpeg } from '../harness/clips.ts';
import { examine, FLASH_AND_BEEP, upTo } from '../harness/flash-and-beep.ts';
import { run, temporaryDirectory } from '../harness/process.ts';
import { startRelayProcess, startServer } from '../harness/server.ts';

const SECRET = 'a secret for signed policies';
const HTTP = { segmentSeconds: 1, segmentCount: 10, partMs: 200 };
const folder = temporaryDirectory();
const [clip, pem] = ['clip.flv', 'tls.pem'].map((name) => join(folder.path, name));
let server;

beforeAll(async () => {
  ffmpeg([...FLASH_AND_BEEP, '-t 30 -c:v libx264 -preset ultrafast -bf 2 -g 30 -b:v 150k -c:a aac', [clip]]);
  writeFileSync(pem, opensslPem('ec'));
  server = await startServer();
});
afterAll(async () => {
  await server?.stop();
  folder.remove();
});

/** A stream in an app of its own, once it is live. */
async function live({ onTestFinished, expect }, settings = {}, at = server) {
  const stream = await at.streamIn({ http: HTTP, ...settings });
  const input = ['-v', 'error', '-nostdin', '-re', '-stream_loop', '-1', '-i', clip];
  const publisher = run(findTool('ffmpeg'), [
    ...input,
    '-c',
    'copy',
    '-f',
    'flv',
    stream.rtmp.replace(/token=.*/, `token=${await tokenOf(stream, at)}`),
  ]);
  onTestFinished(() => publisher.stop('SIGKILL'));
  await expect.poll(async () => (await at.api(`/streams/${stream.path}`)).tracks?.length).toBe(2);
  const viewers = async () => (await at.sessions(stream.path)).filter(({ action }) => action === 'play');
  return { ...stream, app: stream.path.split('/')[0], publisher, viewers };
}

const tokenOf = async ({ path }, at) => (await at.issue('publish', path)).token;
const verdictOf = ({ status, json }) => `${status}${json ? ` ${json.reason}` : ''}`;
const verdictAt = async (url, options) => verdictOf(await send(`${url}`, options));

/** As far as the first segment of the picture. */
async function enter(url, options) {
  const top = (await send(url)).headers.location;
  const media = new URL(readPlaylist((await send(top, options)).text).variants[0].URI, top).href;
  const playlist = readPlaylist((await send(media)).text);
  return { top, media, playlist, segment: new URL(playlist.segments[0].uri, media).href };
}

describe.concurrent('playing', () => {
  test('FFmpeg decodes every picture, in sync with the sound, in each form, as one viewer', async (context) => {
    const { expect } = context;
    const stream = await live(context);
    const urls = [stream.hls, `${stream.hls}&lowLatency=false`, `${stream.hls}&segments=ts`, stream.dash, stream.flv];
    const seen = await Promise.all(urls.map((url) => examine(url, ['-analyzeduration', '500000', '-t', '3'])));
    for (const { numbers, lagsMs } of seen) {
      expect(numbers).toEqual(upTo(numbers[0] + Math.max(80, numbers.length), numbers[0]));
      expect(lagsMs.length).toBeGreaterThanOrEqual(2);
      expect(Math.max(...lagsMs.map(Math.abs))).toBeLessThan(45);
    }
    await expect
      .poll(async () => (await stream.viewers()).map(({ protocol }) => protocol).sort())
      .toEqual(['dash', 'hls', 'hls', 'hls']);
    for (const { statistics } of await stream.viewers()) expect(statistics.bytesSent).toBeGreaterThan(40_000);
    await expect.poll(() => server.reasons({ path: stream.path })).toEqual(['play peer-closed']);
  });

  test('a reload and a hinted part are held until they exist, and an open segment comes in chunks', async (context) => {
    const { expect } = context;
    const { media, playlist } = await enter((await live(context)).hls);
    const hint = new URL(playlist.one('PRELOAD-HINT').URI, media);
    const [part, reloaded] = await Promise.all([
      send(hint.href),
      send(withDirectives(media, nextDirectives(playlist)).href),
    ]);
    expect([part.status, part.text.slice(4, 8)]).toEqual([200, 'moof']);
    expect(checkPlaylist(reloaded.text)).toEqual([]);
    expect(readPlaylist(reloaded.text).parts.map(({ URI }) => URI)).toContain(playlist.one('PRELOAD-HINT').URI);
    async function openSegment() {
      const next = readPlaylist((await send(media)).text).one('PRELOAD-HINT').URI;
      return (await send(new URL(next.replace(/-\d+\.m4s/, '.m4s'), media).href)).headers['transfer-encoding'];
    }
    await expect.poll(openSegment).toBe('chunked');
  });

  test('viewers share the paths of segments, which may be cached for good; playlists may not', async (context) => {
    const { expect } = context;
    const { hls } = await live(context);
    const [one, other] = [await enter(hls), await enter(hls)];
    expect(new URL(other.segment).pathname).toBe(new URL(one.segment).pathname);
    expect(other.segment).not.toBe(one.segment);
    expect((await send(one.segment)).headers).toMatchObject({
      'cache-control': 'public, max-age=86400, immutable',
      'access-control-allow-origin': '*',
    });
    expect((await send(one.media)).headers['cache-control']).toBe('no-store');
  });

  test("other servers' URLs lead to the same", async (context) => {
    const stream = await live(context);
    const token = new URL(stream.hls).searchParams.get('token');
    const forms = [
      `.m3u8?secret=`,
      `.flv?secret=`,
      `/index.m3u8?jwt=`,
      `/llhls.m3u8?token=`,
      `/ts:playlist.m3u8?token=`,
    ];
    const urls = forms.map((form) => `${server.url}/${stream.path}${form}${token}`);
    const [srs, flv, ...others] = await Promise.all(urls.map((url) => (url.includes('.flv') ? send(url) : enter(url))));
    context
      .expect([srs, ...others].map(({ segment }) => /\.(\w+)\?/.exec(segment)[1]))
      .toEqual(['m4s', 'm4s', 'm4s', 'ts']);
    context.expect(flv.headers.location).toMatch(/\/stream\.flv$/);
  });

  test("a browser's own player is held until the playlist has three target durations", async (context) => {
    const { hls } = await live(context);
    const signs = [{ 'X-Playback-Session-Id': '1' }, { 'Sec-Fetch-Dest': 'video' }, { 'User-Agent': 'Mozilla/5.0' }];
    for (const { playlist } of await Promise.all(signs.map((headers) => enter(hls, { headers }))))
      context.expect(playlist.seconds).toBeGreaterThanOrEqual(3);
  });

  test('a stream that ends says so, and its last segments can still be had', async (context) => {
    const { expect } = context;
    const stream = await live(context, { publisherWaitMs: 0 });
    const { media } = await enter(stream.hls);
    await stream.publisher.stop();
    await expect.poll(async () => (await send(media)).text).toMatch(/#EXT-X-ENDLIST\n$/);
    const { segments } = readPlaylist((await send(media)).text);
    expect(await verdictAt(new URL(segments.at(-1).uri, media))).toBe('200');
    expect([await stream.viewers(), await verdictAt(stream.hls)]).toEqual([[], '409 not-publishing']);
  });

  test('a relay with a certificate speaks HTTP/2, and serves a stream that another relay has', async (context) => {
    const { expect, onTestFinished } = context;
    const own = await startServer(['--max-sessions', '1']);
    onTestFinished(() => own.stop());
    const stream = await live(context, {}, own);
    const relay = await startRelayProcess(own.url, 'second', [
      '--tls-cert',
      pem,
      '--tls-key',
      pem,
      '--turns-port',
      'off',
      '--rtmps-port',
      'off',
    ]);
    onTestFinished(() => relay.stop('SIGKILL'));
    const secureUrl = async () =>
      (await send(stream.hls, { headers: { 'X-Forwarded-Proto': 'https' } })).headers.location;
    const { origin, pathname } = new URL(await vi.waitUntil(secureUrl, { timeout: 30_000 }));
    const session = connect(origin, { ca: readFileSync(pem) });
    onTestFinished(() => session.destroy());
    const request = session.request({ ':path': pathname });
    expect((await once(request, 'response'))[0][':status']).toBe(200);
    expect(await text(request)).toMatch(/CODECS="avc1\.4d400d,mp4a\.40\.2",RESOLUTION=320x180,FRAME-RATE=(29|30)/);
    expect(await stream.viewers()).toMatchObject([{ relay: 'second', protocol: 'hls' }]);
  });
});

describe.concurrent('a ticket', () => {
  test('opens nothing but its own stream, and is refused at once what does not exist', async (context) => {
    const { expect } = context;
    const [own, other] = await Promise.all([0, 1].map(async () => enter((await live(context)).hls)));
    const { origin, search, pathname } = new URL(own.segment);
    const lane = pathname.replace(/\/[^/]+$/, '');
    const files = [
      '999999.m4s',
      '999999-0.m4s',
      '1-999.m4s',
      'at-99999999999.m4s',
      'init-7.mp4',
      '0.ts',
      '-1.m4s',
      '00.m4s',
      '1e0.m4s',
    ];
    const escapes = [
      '../../metrics',
      '..%2f..%2fmetrics',
      '%2e%2e/0.m4s',
      '0.m4s/..',
      '0.m4s%00',
      `${'0'.repeat(4000)}.m4s`,
    ];
    const paths = [...[...files, ...escapes].map((file) => `${lane}/${file}`), new URL(other.segment).pathname];
    for (const path of paths) expect(await verdictAt(origin, { path: path + search }), path).toBe('404 not-found');
    for (const query of ['', '?ticket=', '?ticket=__proto__'])
      expect(await verdictAt(origin + pathname + query)).toBe('401 unauthorized');
    for (const query of ['_HLS_msn=9999', '_HLS_part=1', '_HLS_msn=x', '_HLS_msn=-1'])
      expect(await verdictAt(`${own.media}?${query}`), query).toBe('400 bad-request');
    expect(await verdictAt(own.top.replace('/hls/', '/dash/').replace('m3u8', 'mpd'))).toBe('404 not-found');
    expect(await verdictAt(own.segment)).toBe('200');
  });

  test.for([
    ['its token is revoked', 'token-revoked', ({ token }) => server.client.revokeToken(token)],
    ['its session is kicked', 'kicked', async ({ stream }) => server.client.kickSession((await stream.viewers())[0])],
    [
      'the app shuts HLS',
      'protocol-denied',
      ({ stream }) => server.setApp(stream.app, { play: { protocols: ['whep'] } }),
    ],
    ['the player deletes it', 'deleted', ({ top }) => send(top, { method: 'DELETE' })],
  ])('ends when %s', async ([, reason, end], context) => {
    const { expect } = context;
    const stream = await live(context);
    const token = await server.issue('play', stream.path);
    const { top, media, segment } = await enter(token.urls.hls);
    await end({ stream, token, top });
    for (const url of [top, media, segment]) await expect.poll(() => verdictAt(url)).toBe(`403 ${reason}`);
    await expect.poll(() => server.reasons({ path: stream.path })).toEqual([`play ${reason}`]);
  });

  test('is admitted only until its token expires', async (context) => {
    const stream = await live(context);
    const { urls, expiresAt } = await server.issue('play', stream.path, 600);
    await send(urls.hls);
    context.expect(await stream.viewers()).toMatchObject([{ grant: { endsAt: expiresAt } }]);
  });

  test('holds only at its address, if its policy names one', async (context) => {
    const { expect } = context;
    const stream = await live(context, { play: { access: 'signed-policy' }, signedPolicy: { secret: SECRET } });
    const policy = { url_expire: Date.now() + 600_000, allow_ip: '127.0.0.0/8' };
    const { segment } = await enter(signPolicy(SECRET, stream.hls.replace(/\?.*/, ''), policy));
    expect([await verdictAt(segment, { from: '127.0.0.2' }), await verdictAt(segment)]).toEqual([
      '403 address-denied',
      '200',
    ]);
  });

  test('counts against the limit of viewers, and a mistake in the URL is named', async (context) => {
    const { expect } = context;
    const stream = await live(context, { maxViewers: 1 });
    expect((await send(`${stream.hls}&segments=mkv`)).json.detail).toContain('must be "fmp4" or "ts"');
    expect((await send(`${stream.dash}&codecs=h266`)).json.detail).toContain('It takes: h264, h265');
    expect((await send(stream.dash.replace('index', 'none'))).json.detail).toContain('no playlist "none"');
    await enter(stream.hls);
    for (const url of [stream.hls, stream.dash, stream.flv]) expect(await verdictAt(url)).toBe('503 viewer-limit');
  });
});
