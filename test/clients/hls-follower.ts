// An HLS viewer that decodes nothing: it follows every playlist of a stream, and holds each load against the rules.
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { checkDelta, checkPlaylist, checkReload, checkRenditions, readPlaylist } from './hls-rules.ts';

const POLL_MS = 400;
const COMPARE_MS = 1_000;

/** What to add to a playlist's URL to be answered once it has more, if the server can block. */
export function nextDirectives({ control, segments, partTarget, firstNumber }) {
  if (!control['CAN-BLOCK-RELOAD']) return undefined;
  const last = segments.at(-1);
  const isOpen = last && !last.uri;
  const number = last ? last.number + (isOpen ? 0 : 1) : firstNumber;
  return { _HLS_msn: number, ...(partTarget && { _HLS_part: isOpen ? last.parts.length : 0 }) };
}

export function withDirectives(url, directives = {}) {
  const full = new URL(url);
  for (const [name, value] of Object.entries(directives)) full.searchParams.set(name, value);
  return full;
}

/**
 * Until the test ends or `stop` is called, which returns the first violation of each rule in each playlist. `seen`
 * counts what there was to check, and `latest` has each media playlist's last text.
 */
export async function followHls(url) {
  const stopped = new AbortController();
  const violations = new Map();
  const seen = { loads: 0, deltas: 0, comparisons: 0, files: 0, discontinuities: 0 };
  const latest = {};
  const note = (name, found, ...texts) => {
    for (const violation of found) {
      const key = `${name} ${violation.rule}`;
      if (violations.has(key)) continue;
      // The playlists are there for whoever looks into it, and would swamp a test's report.
      violations.set(key, Object.defineProperty({ ...violation, in: name }, 'texts', { value: texts }));
    }
  };
  async function load(from, directives) {
    const response = await fetch(withDirectives(from, directives), { signal: stopped.signal });
    const text = await response.text();
    if (!response.ok) throw new Error(`${response.status} for ${response.url.split('/').at(-1)}: ${text}`);
    return { text, url: response.url };
  }
  const top = await load(url);
  note('multivariant', checkPlaylist(top.text), top.text);
  const { uris } = readPlaylist(top.text);

  async function follow(uri) {
    const from = new URL(uri, top.url);
    const fetched = new Set();
    for (let before, asked; ; ) {
      const { text } = await load(from, asked);
      const playlist = readPlaylist(text);
      note(uri, checkPlaylist(text), text);
      if (before) note(uri, checkReload(before, text), before, text);
      const next = nextDirectives(playlist);
      if (asked && !playlist.hasEnded && `${Object.values(asked)}` === `${Object.values(next)}`) {
        note(uri, [{ rule: 'blocks', section: '6.2.5.2', detail: 'it was answered without what was asked for' }], text);
      }
      [before, asked, latest[uri]] = [text, next, text];
      seen.loads++;
      seen.discontinuities = Math.max(seen.discontinuities, playlist.segments.at(-1)?.discontinuity ?? 0);
      // Section 6.2.1: what is listed can be had.
      for (const file of newestFilesOf(playlist).filter((name) => !fetched.has(name))) {
        fetched.add(file);
        await load(new URL(file, from));
        seen.files++;
      }
      if (playlist.hasEnded) return;
      if (!next) await sleep(POLL_MS, undefined, stopped);
    }
  }

  async function compare() {
    for (;;) {
      await sleep(COMPARE_MS, undefined, stopped);
      const startedAtMs = performance.now();
      const texts = await Promise.all(uris.map(async (uri) => (await load(new URL(uri, top.url))).text));
      const media = Object.fromEntries(uris.map((uri, at) => [uri, texts[at]]));
      note('renditions', checkRenditions(top.text, media, (performance.now() - startedAtMs) / 1000), ...texts);
      seen.comparisons++;
      for (const [uri, full] of Object.entries(media)) {
        const { text } = await load(new URL(uri, top.url), { _HLS_skip: 'YES' });
        note(`${uri} delta`, [...checkPlaylist(text), ...checkDelta(full, text)], full, text);
        if (readPlaylist(text).skipped > 0) seen.deltas++;
      }
    }
  }

  const failed = (error) => stopped.signal.aborted || note('a request', [{ rule: 'answers', detail: error.message }]);
  const running = Promise.all([...uris.map(follow), compare()].map((task) => task.catch(failed)));
  async function stop() {
    if (!stopped.signal.aborted) {
      stopped.abort();
      await Promise.all([running, fetch(top.url, { method: 'DELETE' }).catch(() => {})]);
    }
    return [...violations.values()];
  }
  onTestFinished(stop);
  return { url: top.url, multivariant: readPlaylist(top.text), latest, seen, stop };
}

function newestFilesOf({ segments, parts }) {
  const whole = segments.findLast(({ uri, tags }) => uri && !tags.includes('GAP'));
  return [segments.at(-1)?.map, whole?.uri, parts.findLast(({ GAP }) => !GAP)?.URI].filter(Boolean);
}
