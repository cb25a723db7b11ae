// Checks playlists against HLS, second edition (draft-pantos-hls-rfc8216bis-22), and its low-latency profile. It shares
// no code with the server. Every function takes text and returns a list of `{ rule, section, detail }`.
import { checkMedia } from './hls-rules/media.ts';
import { checkMultivariant } from './hls-rules/multivariant.ts';
import { checkSkipped, checkSuccessive } from './hls-rules/reloads.ts';
import { checkTogether } from './hls-rules/renditions.ts';
import { collect } from './hls-rules/sections.ts';
import { readPlaylist } from './hls-rules/syntax.ts';

export { SECTIONS } from './hls-rules/sections.ts';
export { readPlaylist };

/** One playlist of either kind, or a delta update. */
export function checkPlaylist(text) {
  return collect((need) => {
    const playlist = readPlaylist(text, need);
    (playlist.isMultivariant ? checkMultivariant : checkMedia)(playlist, need);
  });
}

/** Two loads of one media playlist, in their order. Either may be a delta update. */
export function checkReload(before, after) {
  return collect((need) => checkSuccessive(readPlaylist(before), readPlaylist(after), need));
}

/** The answer to `_HLS_skip=YES`, and a full playlist that was loaded at that moment or before. */
export function checkDelta(full, delta) {
  return collect((need) => {
    const both = [readPlaylist(full), readPlaylist(delta)];
    checkSuccessive(...both, need);
    checkSkipped(...both, need);
  });
}

/**
 * `media` has the text of each media playlist under its URI in the multivariant playlist. `spreadSeconds` is how long it
 * took to load them all, by which they may differ beyond what the draft allows.
 */
export function checkRenditions(multivariant, media, spreadSeconds = 0) {
  const renditions = Object.entries(media).map(([uri, text]) => ({ ...readPlaylist(text), uri }));
  return collect((need) => checkTogether(readPlaylist(multivariant), renditions, spreadSeconds, need));
}
