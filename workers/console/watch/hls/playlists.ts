// The two playlists that the page can play: a relay's live one, and the edge's of what has been recorded.
import { targetFor } from '../../layout/page.tsx';
import { Failure } from '../../session/keep-trying.ts';
import { deleteSession, Refused, request } from '../../session/signalling.ts';

export type Origin = 'live' | 'recording';

export interface Playlist {
  /** It holds a ticket, so it needs no credential. */
  readonly url: string;
  /** Ends the viewer's session, if it is one. */
  close(): void;
}

const LOOPBACK = /^(localhost|.*\.localhost|127\.[\d.]+|\[::1\])$/;

export function openPlaylist(origin: Origin): Promise<Playlist> {
  return origin === 'live' ? openLive() : openRecording();
}

/** It asks for the relay's URL instead of a redirect, which a page cannot read. */
async function openLive(): Promise<Playlist> {
  const name = new URLSearchParams(location.search).get('playlist') || 'index';
  const response = await request(targetFor('hls', `${name}.m3u8`), {}, { Accept: 'application/json' });
  const url = new URL((await response.json()).url);
  if (location.protocol === 'https:' && url.protocol === 'http:' && !LOOPBACK.test(url.hostname)) {
    const cause = `This page is on HTTPS, and the relay at ${url.host} serves only HTTP, which a browser will not mix with it.`;
    throw new Failure(`${cause} Give the relay a TLS certificate, or put it behind an HTTPS proxy.`, '', true);
  }
  return { url: url.href, close: () => void deleteSession(url.href) };
}

async function openRecording(): Promise<Playlist> {
  const response = await request(targetFor('dvr', 'index.m3u8'));
  const text = await response.text();
  const codecs = /CODECS="([^"]+)"/.exec(text)?.[1];
  if (codecs && !document.createElement('video').canPlayType(`video/mp4; codecs="${codecs}"`)) {
    throw new Failure(`This browser cannot play the recording's codecs, ${codecs}.`, 'no-usable-track', true);
  }
  return { url: firstUrlIn(text, response.url), close: () => {} };
}

/** How many seconds it goes back from now. One that has ended does not lead up to now, and counts for nothing. */
export async function reachOf(url: string): Promise<number> {
  const text = await load(url);
  if (text.includes('#EXT-X-STREAM-INF')) return reachOf(firstUrlIn(text, url));
  if (text.includes('#EXT-X-ENDLIST')) return 0;
  return [...text.matchAll(/^#EXTINF:([\d.]+)/gm)].reduce((sum, [, seconds]) => sum + Number(seconds), 0);
}

/** A player says only that it failed. This asks the server why, and has nothing if the playlist is still there. */
export async function whyGone(url: string): Promise<Failure | undefined> {
  try {
    await load(url);
    return undefined;
  } catch (error) {
    const { origin } = new URL(url);
    if (!(error instanceof Refused)) return new Failure(`The server at ${origin} cannot be reached.`);
    if (error.reason === 'kicked') return new Failure('An operator has ended this session.', error.reason, true);
    // Whether the viewer may have another ticket is for the edge to say.
    return new Failure(error.message, error.reason);
  }
}

async function load(url: string): Promise<string> {
  return (await request({ url, token: undefined })).text();
}

function firstUrlIn(text: string, base: string): string {
  return new URL(/^[^#\s].*/m.exec(text)?.[0] ?? '', base).href;
}
