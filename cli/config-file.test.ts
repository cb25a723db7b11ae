import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scratchFile } from '../test/harness/per-test.ts';
import { readConfigFile } from './config-file.ts';

const TOML = '# café\n[apps.live]\nmaxViewers = 5\nplay.access = "open"\n';
const EXPECTED = { apps: { live: { maxViewers: 5, play: { access: 'open' } } } };
const utf16be = (text) => Buffer.from(text, 'utf16le').swap16();

test.each([
  ['a byte-order mark and CRLF', `\uFEFF${TOML.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\uFEFF${TOML}`, 'utf16le')],
  ['big-endian UTF-16 without a mark', utf16be(TOML)],
  ['stray spaces and old Mac line ends', TOML.replaceAll('\n', ' \t\r  ')],
  ['a comment in a legacy code page', Buffer.from(TOML, 'latin1')],
  ['JSON under another name', `\uFEFF\r\n ${JSON.stringify(EXPECTED)}`],
])('%s is read', (_, content) => {
  expect(readConfigFile(scratchFile('millrace.conf', content))).toEqual(EXPECTED);
});

test.each([
  [
    '[apps.a]\n\n[apps.b]\ncorsOrigins = [\n"*",\n]\nmaxViewer = 1\n',
    'line 7: apps.b: unknown key "maxViewer". Did you mean "maxViewers"?',
  ],
  ['[apps.a]\naccess = "open"', 'line 2: apps.a: unknown key "access". Did you mean "publish.access"?'],
  ['[app.live]', 'line 1: unknown key "app". Did you mean "apps"?'],
  ['[apps.a.jwt]\nzzz = 1', 'The keys here are secret, jwksUrl'],
  [
    '[apps.a.play]\n\ndeny = [\n  "10.0.0.0/8",\n  "10.0.0.0/33",\n]',
    'line 3: apps.a.play.deny.1: must be an IP address',
  ],
  ['[apps.a]\nmaxViewers = "5"', 'line 2: apps.a.maxViewers: Invalid input: expected number'],
  ['[apps.a]\nplay.access = "jwt"', 'line 2: apps.a.play.access: "jwt" needs the jwt settings'],
  ['[apps.a]\nplay.access = ["open", "token"]', 'must stand alone'],
  ['\n[webhooks.a]\nurl = "http://127.0.0.1/hush"', 'line 2: webhooks.a.secret'],
  ['[apps.a.signedPolicy]\nsecret = "hush "', 'must not start or end with a space'],
  [`[apps.a]\niceServers = ["${'stun:h '.repeat(8)}", "stun:h"]`, 'line 2: apps.a.iceServers: at most 8'],
  ['[apps."my app"]', 'line 1: apps.my app: names are'],
  ['[apps.a]\n[apps.a.jwt]\nsecret = “hush”', /line 3: this is not valid TOML.*curly quotes/],
  [Buffer.from('[apps.a.signedPolicy]\nsecret = "hushé"', 'latin1'), 'line 2: this is not UTF-8'],
  ['# nothing\n', 'would remove every app'],
  ['{\n"apps": {\n"a": {"jwt": {"secret": hush}}\n}\n}', 'line 3: this is not valid JSON'],
  ['{\n"apps": {\n"a": {},\n}\n}', 'line 4: this is not valid JSON'],
  ['{"apps": {\n"a": {"maxViewers": 1},\n"b": {"maxViewers": 1},\n"a": {}}}', 'line 4: the key "a" is given twice'],
  ['{"apps": {"__proto__": {"anything": 1}}}', '__proto__'],
])('%j is refused with %s', (content, message) => {
  const read = () => readConfigFile(scratchFile('millrace.toml', content));
  expect(read).toThrow(message);
  expect(read).not.toThrow('hush');
});

test("the manual's examples are valid", () => {
  const pages = ['configuration', 'access', 'operations', 'recording'].map((name) =>
    readFileSync(`${import.meta.dirname}/../docs/${name}.md`, 'utf8'),
  );
  const examples = Array.from(pages.join().matchAll(/```toml\n(.*?)```/gs), ([, toml]) => toml);
  expect(examples.length).toBeGreaterThan(3);
  for (const toml of examples) expect(() => readConfigFile(scratchFile('example.toml', toml)), toml).not.toThrow();
});
