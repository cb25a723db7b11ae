// A real directory on a made-up clock, and a server that only remembers.
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ApiError } from '../../shared/api/client.ts';
import { scratch } from '../../test/harness/per-test.ts';
import { DirectorySurvey } from './directory-survey.ts';
import { Importer } from './importer.ts';

const SHOW = readFileSync(new URL('../../test/fixtures/show.mux', import.meta.url), 'utf8');
const mux = (name, source = 'large') => SHOW.replace('>show<', `>${name}<`).replace('live/large', `live/${source}`);

function followed(given = {}, replaces = false) {
  const [directory, channels] = [scratch(), new Map(Object.entries(given))];
  const client = {
    listChannels: async () => ({
      items: Array.from(channels, ([name, settings]) => ({ path: `live/${name}`, settings, etag: '"1"' })),
      next: null,
    }),
    async putChannel({ name, body }) {
      if (body.tracks[0].stream === `live/${name}`)
        throw new ApiError(400, { code: 'bad-request', detail: 'A cycle.' });
      channels.set(name, body);
    },
    deleteChannel: async ({ name }) => void channels.delete(name),
  };
  const importer = new Importer(client, { vhost: 'default', app: 'live' }, replaces);
  const survey = new DirectorySurvey(directory);
  let nowMs = 0;
  const at = (name) => join(directory, name);
  return {
    ...{ channels, at, directory },
    write: (name, text) => writeFileSync(at(name), text),
    /** What happens in so long, each thing once. */
    async after(ms) {
      const happened = new Set();
      for (const endMs = nowMs + ms; nowMs < endMs; nowMs += 250) {
        const found = survey.look(nowMs);
        for await (const { result, path, detail } of importer.import(found.settled, found))
          if (result !== 'unchanged') happened.add(path ? `${result} ${path}` : detail.replaceAll(`${directory}/`, ''));
      }
      return [...happened];
    },
  };
}

test('a file is added, changed and deleted, and no other channel is touched', async () => {
  const { channels, write, at, after } = followed({ own: {}, other: { importedFrom: '/elsewhere/other.mux' } });
  for (const name of ['a.mux', '.#a.mux', '._a.mux', 'a.mux~', 'a.mux.swp']) write(name, mux('a'));
  expect(await after(1_000)).toEqual(['added live/a']);
  channels.set('a', { ...channels.get('a'), relay: 'b' });
  write('a.mux', mux('a', 'another'));
  expect(await after(1_000)).toEqual(['changed live/a']);
  expect(channels.get('a')).toMatchObject({ relay: 'b', importedFrom: at('a.mux') });
  write('a.mux', mux('bee'));
  expect(await after(1_000)).toEqual(['removed live/a', 'added live/bee']);
  rmSync(at('a.mux'));
  expect(await after(3_000)).toEqual(['removed live/bee']);
  expect([...channels.keys()]).toEqual(['own', 'other']);
});

test("a channel outlasts an editor's rename, a half-written file, a new name for its file and a lost directory", async () => {
  const { channels, directory, write, at, after } = followed();
  write('a.mux', mux('a'));
  await after(1_000);
  renameSync(at('a.mux'), at('a.mux~'));
  expect(await after(1_000)).toEqual([]);
  write('a.mux', mux('a').slice(0, 500));
  expect(await after(250)).toEqual([]);
  expect(await after(5_000)).toEqual([expect.stringMatching(/^a.mux, line \d+: .* cut short/)]);
  write('a.mux', mux('a'));
  expect(await after(1_000)).toEqual([]);
  renameSync(at('a.mux'), at('b.mux'));
  expect(await after(3_000)).toEqual(['changed live/a']);
  rmSync(directory, { recursive: true });
  await expect(after(3_000)).rejects.toThrow('Cannot read');
  expect([...channels.keys()]).toEqual(['a']);
});

test('a file that went while nobody watched loses its channel, even beside one that never settles', async () => {
  const { channels, write, at, after } = followed();
  channels.set('old', { importedFrom: at('old.mux') });
  const happened = [];
  for (let count = 0; count < 16; count++) {
    write('busy.mux', ' '.repeat(count));
    happened.push(...(await after(250)));
  }
  expect(happened).toEqual(['removed live/old']);
});

test('files that cannot be imported say why, and hold up no other', async () => {
  const { write, after } = followed({ own: {} });
  const files = { 'a copy.mux': mux('a'), 'a.mux': mux('a'), 'loop.mux': mux('loop', 'loop'), 'own.mux': mux('own') };
  for (const [name, text] of Object.entries(files)) write(name, text);
  expect(await after(1_000)).toEqual([
    'a copy.mux: the channel "a" is already that of a.mux. Change its <Name>.',
    'added live/a',
    'loop.mux: A cycle.',
    'own.mux: the channel live/own exists, and was not imported. --replace takes it over.',
  ]);
  const replacing = followed({ own: {} }, true);
  replacing.write('own.mux', mux('own'));
  expect(await replacing.after(1_000)).toEqual(['changed live/own']);
});
