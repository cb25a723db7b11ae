// How a media playlist may change from one load to the next: sections 6.2.1, 6.2.2 and 6.2.5.1.
import { isDeepStrictEqual } from 'node:util';
import { ROUNDING_SECONDS } from './sections.ts';

const CONSTANT_TAGS = ['TARGETDURATION', 'PART-INF', 'SERVER-CONTROL', 'PLAYLIST-TYPE', 'INDEPENDENT-SEGMENTS'];

/** Parts count as a fraction, since no segment has a million. */
const lengthOf = ({ firstNumber, skipped, segments }) =>
  firstNumber + skipped + segments.reduce((sum, { uri, parts }) => sum + (uri ? 1 : parts.length / 1e6), 0);
const describePart = ({ toEnd: _, ...attributes }) => JSON.stringify(attributes);
const differ = (one, other, tolerance = 0) => Math.abs(one - other) > tolerance;

export function checkSuccessive(before, after, need) {
  for (const tag of CONSTANT_TAGS) need(isDeepStrictEqual(before.one(tag), after.one(tag)), 'constant-tags', tag);
  const removed = after.firstNumber - before.firstNumber;
  need(removed >= 0, 'media-sequence', `from ${before.firstNumber} to ${after.firstNumber}`);
  const [was, is] = [before, after].map(({ one }) => one('DISCONTINUITY-SEQUENCE') ?? 0);
  need(is >= was, 'discontinuity-sequence', `from ${was} to ${is}`);
  need(lengthOf(after) >= lengthOf(before), 'end-removed', 'its newest segments or parts are gone');
  need(!before.hasEnded || (after.hasEnded && lengthOf(after) === lengthOf(before)), 'end-removed', 'it had ended');
  const type = before.one('PLAYLIST-TYPE');
  need(!type || (removed === 0 && (type === 'EVENT' || lengthOf(after) === lengthOf(before))), 'fixed-playlist', type);
  if (removed > 0 && !after.hasEnded && !after.skipped) {
    need(after.seconds >= 3 * after.target - ROUNDING_SECONDS, 'short-window', `${after.seconds} s are left`);
  }
  for (const old of before.segments) {
    const now = after.segments.find(({ number }) => number === old.number);
    if (now) checkSegment(old, now, after, need);
  }
  checkHint(before, after, need);
}

function checkSegment(old, now, { target, firstNumber, hasEnded }, need) {
  const name = `segment ${old.number}`;
  const needSame = (isSame, what) => need(isSame, 'segment-changed', `${name}: ${what}`);
  need(!differ(old.discontinuity, now.discontinuity), 'discontinuity-sequence', `${name} has another number`);
  needSame(!old.uri || (old.uri === now.uri && old.seconds === now.seconds), `${old.uri} of ${old.seconds} s`);
  needSame(!old.uri || old.tags.includes('GAP') === now.tags.includes('GAP'), 'its gap');
  needSame(!old.map || !now.map || old.map === now.map, `its map, from ${old.map} to ${now.map}`);
  // A date that is summed from an earlier segment's gathers the rounding of each duration.
  needSame(!differ(old.dateMs, now.dateMs, 10), `its date, by ${now.dateMs - old.dateMs} ms`);
  const [had, has] = [old, now].map(({ tags }) => tags.includes('DISCONTINUITY'));
  needSame(had === has || (had && now.number === firstNumber), 'its discontinuity');
  if (now.parts.length > 0) {
    const isKept = old.parts.every((part, at) => now.parts[at] && describePart(part) === describePart(now.parts[at]));
    need(isKept && (!old.uri || old.parts.length === now.parts.length), 'part-changed', name);
  } else if (old.parts.length > 0 && !hasEnded) {
    const fromEnd = now.toEnd + now.seconds;
    need(fromEnd >= 3 * target - ROUNDING_SECONDS, 'part-dropped-early', `${name} starts ${fromEnd} s from the end`);
  }
}

/** Section 6.2.6 lets a server give up a hinted part when its plan changes, which a discontinuity shows. */
function checkHint(before, after, need) {
  const hint = before.all('PRELOAD-HINT').find(({ TYPE }) => TYPE === 'PART');
  const last = after.parts.findIndex(({ URI }) => URI === before.parts.at(-1)?.URI);
  const next = after.parts[last + 1];
  if (!hint || last < 0 || !next) return;
  const isReplanned = after.segments.some(({ parts, tags }) => parts[0] === next && tags.includes('DISCONTINUITY'));
  need(isReplanned || next.URI === hint.URI, 'hint-kept', `${hint.URI} was hinted, and ${next.URI} came`);
}

export function checkSkipped(full, delta, need) {
  const boundary = delta.control['CAN-SKIP-UNTIL'];
  if (boundary === undefined || delta.hasEnded) return need(!delta.skipped, 'delta-merges', 'it may not skip');
  // The boundary may be measured from the last whole segment, and to either end of the one that it falls in.
  const [first] = delta.segments;
  need(!(first?.toEnd > boundary + 2 * delta.target), 'skipped-too-little', `segment ${first?.number} is still there`);
  const known = new Set(full.segments.flatMap(({ uri, number }) => (uri ? [number] : [])));
  const isKnown = Array.from({ length: delta.skipped }, (_, at) => known.has(delta.firstNumber + at)).every(Boolean);
  need(isKnown, 'delta-merges', 'it skips segments that the full playlist lacks');
  const firstKept = full.segments.find(({ number }) => number === delta.firstNumber);
  const ownBreak = firstKept?.tags.includes('DISCONTINUITY') ? 1 : 0;
  const sequence = delta.one('DISCONTINUITY-SEQUENCE') ?? 0;
  const fits = !firstKept || [0, ownBreak].includes(firstKept.discontinuity - sequence);
  need(fits, 'delta-merges', 'skipping has changed the discontinuity sequence');
  for (const tag of ['PRELOAD-HINT', 'RENDITION-REPORT']) {
    need(!full.one(tag) || delta.one(tag), 'delta-merges', `it lacks ${tag}`);
  }
}
