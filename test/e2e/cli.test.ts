// The commands that talk to a running server.
import { writeFileSync } from 'node:fs';
import { parse as parseToml } from 'smol-toml';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { knock, send, verdictOf } from '../clients/http.ts';
import { opensslPem } from '../harness/certificates.ts';
import { loopbackSocket } from '../harness/lossy-link.ts';
import { httpPeer, scratch, scratchFile, serve } from '../harness/per-test.ts';
import { expectFlow, publishProbe, watchProbe } from '../harness/probes.ts';
import { JOIN_TOKEN, millrace, startServer } from '../harness/server.ts';

let server;
beforeAll(async () => {
  server = await startServer(['--send-path', 'portable']);
});
afterAll(() => server?.stop());

/** As on the server's own machine, where the data directory says where it is and holds the key. */
async function cli(line, env = { MILLRACE_DATA_DIR: server.dataDir }) {
  const { exited, output } = millrace(Array.isArray(line) ? line : line.split(' '), { env });
  return { code: await exited, out: output.stdout, err: output.stderr };
}
const json = async (line) => JSON.parse((await cli(`${line} --json`)).out);

test('tokens and keys are made, listed and revoked, and the exit code says what went wrong', async () => {
  const made = await json('tokens create publish live/cli --expires-in 2d --max-uses 3 --name door');
  expect((Date.parse(made.expiresAt) - Date.now()) / 86_400_000).toBeCloseTo(2, 2);
  expect(await verdictOf(made.urls.whip)).toBe('admitted');
  expect((await cli(`tokens revoke ${made.token}`)).out).toContain(`Revoked ${made.id}`);
  expect((await cli('tokens list --state revoked')).out).toMatch(
    /^ID +ACTION +PATH +STATE.*\n\w{16} +publish +live\/cli +revoked .* 3 +door\n$/,
  );

  const { key, id } = await json('keys create dashboard');
  const elsewhere = { MILLRACE_EDGE: server.url, MILLRACE_API_KEY: key, MILLRACE_DATA_DIR: scratch() };
  expect((await cli('relays', elsewhere)).out).toMatch(/local +up +127.0.0.1 +\d+ +portable/);
  const failures = [
    ['tokens create watch live/a', undefined, 1, '<action>'],
    ['tokens list', { ...elsewhere, MILLRACE_API_KEY: '' }, 1, '--api-key'],
    ['tokens list --edge http://127.0.0.1:2', elsewhere, 3, 'ECONNREFUSED'],
    ['tokens create play live/a', elsewhere, 4, 'role operator'],
    ['streams show live/dark', elsewhere, 5, 'Nobody is publishing'],
    ['config rollback 1 --if-version 99', undefined, 6, 'Someone else'],
  ];
  for (const [line, env, code, cause] of failures) {
    expect(await cli(line, env), line).toEqual({ code, out: '', err: expect.stringContaining(cause) });
  }
  await cli(`keys revoke ${id}`);
  expect([(await cli('keys list')).out, (await cli('relays', elsewhere)).code]).toEqual([
    expect.stringContaining('no keys'),
    4,
  ]);
  expect((await cli('audit --limit 1')).out).toMatch(/admin key +127.0.0.1 +key.revoke .*dashboard.*\nThere are more/);
});

test('streams and sessions are shown, moved and kicked, and events are printed meanwhile', async () => {
  const [a, b] = await Promise.all([server.newStream(), server.newStream()]);
  const [publisher] = await Promise.all([publishProbe(a), publishProbe(b)]);
  const viewer = await watchProbe(a);
  await expectFlow(publisher, viewer);
  const events = millrace(['events', '--types', 'refuse', '--data-dir', server.dataDir]);
  onTestFinished(() => events.stop());
  expect((await cli(`streams list --path ${a.path}`)).out).toMatch(/\nlive\/test-\d+ +live +1 +H264 /);
  expect((await cli(`streams redirect ${a.path} ${b.path}`)).out).toBe(`Moved 1 viewer to ${b.path}.\n`);
  expect((await json(`sessions list --path ${b.path} --action play`)).items).toMatchObject([{ id: viewer.id }]);
  expect((await cli(`sessions kick ${viewer.id}`)).code).toBe(0);
  expect((await cli(`sessions show ${viewer.id}`)).out).toMatch(/reason +kicked\ndetail +It was kicked by/);
  expect((await cli(`streams kick ${a.path}`)).out).toBe('Ended 1 session.\n');

  await expect
    .poll(() => knock(`${server.url}/whep/${a.path}`).then(() => events.output.stdout))
    .toMatch(/refuse .* token-missing\n/);
  expect((await cli('sessions ended --failures --limit 1')).out).toMatch(/play .* token-missing +Send a credential/);
});

test('a configuration goes out to a file, is edited, compared, applied and rolled back', async () => {
  const exported = (await cli('config export')).out;
  expect(parseToml(exported)).toEqual({ apps: { live: {} } });
  const edited = `${exported}maxViewers = 5\n[apps.live.signedPolicy]\nsecret = "hush"\n`;
  const file = scratchFile('millrace.toml', Buffer.from(`\uFEFF${edited.replaceAll('\n', '\r\n')}`, 'utf16le'));
  const changes = '+ apps.live.maxViewers = 5\n+ apps.live.signedPolicy = {"secret":"[hidden]"}\n';
  expect(await cli(`config diff ${file}`)).toMatchObject({ code: 2, out: changes });
  expect(await cli(`config apply ${file} --if-version 1`)).toMatchObject({
    code: 0,
    out: `${changes}Version 2 is in force.\n`,
  });
  const everything = scratchFile('all.json', (await cli('config export --json')).out);
  expect(await cli(`config diff ${everything}`)).toMatchObject({ code: 0, out: 'The file equals version 2.\n' });

  writeFileSync(file, '[apps.other]\n\n[apps.live]\nmax_viewers = 1\n');
  const complaint =
    /^millrace: .*millrace.toml, line 4: apps.live: unknown key "max_viewers". Did you mean "maxViewers"\?\n$/;
  expect(await cli(`config apply ${file}`)).toEqual({ code: 1, out: '', err: expect.stringMatching(complaint) });
  expect((await cli(['serve', '--config', file, '--data-dir', scratch()])).err).toMatch(complaint);
  expect((await cli('config rollback 1')).out).toMatch(/^- apps.live.maxViewers = 5\n.*\nVersion 3 is in force/);
  expect((await json('config history')).items.map(({ version }) => version)).toEqual([3, 2, 1]);
});

describe('doctor', () => {
  /** The server as seen through something that alters its answers. */
  async function seenThrough(alter) {
    const proxy = await httpPeer(async ({ method, url, headers, text }) => {
      const reply = await send(server.url + url, { method, headers, body: text || undefined });
      return { status: reply.status, headers: { location: reply.headers.location ?? '' }, body: alter(reply.text) };
    });
    return cli(`doctor --edge ${proxy.url}`);
  }

  test('passes media through a healthy server, warns of the portable path, and leaves no session', async () => {
    const { healthy, findings } = await json('doctor');
    const steps = findings.filter(({ verdict }) => verdict === 'ok').map(({ step }) => step);
    expect([healthy, steps.join()]).toEqual([true, 'edge,relay local,WHIP,TCP,TURN,TURN,UDP,DTLS,WHEP,media,HLS']);
    expect(findings).toContainEqual(
      expect.objectContaining({ verdict: 'warn', detail: expect.stringContaining('portable') }),
    );
    expect(await server.sessions('live/doctor-*')).toEqual([]);
  });

  test('names a port that swallows packets', async () => {
    const hole = await loopbackSocket();
    onTestFinished(() => hole.close());
    const { port } = hole.address();
    const { code, out } = await seenThrough((text) => text.replace(/\d+(?= typ host\r)/g, `${port}`));
    expect([code, out]).toEqual([
      3,
      expect.stringMatching(`FAIL +UDP .* does not answer.\n +The port seems closed. Open UDP port ${port}`),
    ]);
  });

  test('names a wrong advertised address, and the right one', async () => {
    const { out } = await seenThrough((text) => text.replace(/127.0.0.1(?= \d+ typ host\r)/g, '127.0.0.9'));
    expect(out).toMatch(/FAIL +UDP +127.0.0.9:\d+ refuses.\n.*address is wrong.*--public-ip 127.0.0.1/);
  });

  test('leaves a stream that is live alone', async () => {
    const stream = await server.streamIn({ secondPublisher: 'take-over' });
    const publisher = await publishProbe(stream);
    expect((await cli(`doctor --path ${stream.path}`)).out).toContain('is in use');
    expect(await server.sessions(stream.path)).toMatchObject([{ id: publisher.id }]);
  });

  test('names a rule that refuses it', async () => {
    const app = await server.newApp({ play: { deny: ['127.0.0.1'] } });
    expect((await cli(`doctor --path ${app}/test`)).out).toMatch(
      /FAIL +WHEP +This app does not let 127.0.0.1 play.\n +Change the allow/,
    );
  });
});

test('with a certificate, the API, signalling, relays and the commands work over HTTPS, and it can be renewed', async () => {
  const [first, renewed] = [opensslPem('ec'), opensslPem('rsa:2048')];
  const file = scratchFile('both.pem', first);
  const secure = await serve(['--tls-cert', file, '--tls-key', file]);
  const env = { NODE_EXTRA_CA_CERTS: scratchFile('trusted.pem', first), MILLRACE_DATA_DIR: secure.dataDir };
  const [, whip] = await secure.printed(/(https:\S+\/whip\/\S+)/);
  expect((await knock(whip, { ca: first })).headers.location).toMatch(`${secure.url}/whip/live/demo/`);
  const relay = millrace(['relay', '--edge', secure.url, '--join-token', JOIN_TOKEN, '--relay-id', 'far'], { env });
  onTestFinished(() => relay.stop());
  await expect.poll(() => relay.output.stderr).toContain('linked to the edge');
  expect(await cli('doctor', env)).toMatchObject({ code: 0, out: expect.stringContaining('relay far') });
  expect((await cli('relays', { MILLRACE_DATA_DIR: secure.dataDir })).err).toContain('NODE_EXTRA_CA_CERTS');

  writeFileSync(file, renewed);
  await expect
    .poll(() => send(`${secure.url}/readyz`, { ca: renewed }), { interval: 200 })
    .toMatchObject({ status: 200 });
  const mismatched = ['serve', '--tls-cert', file, '--tls-key', env.NODE_EXTRA_CA_CERTS];
  expect((await cli(mismatched, { MILLRACE_DATA_DIR: scratch() })).err).toContain('does not belong');
});
