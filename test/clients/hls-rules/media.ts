// The rules that one load of a media playlist must keep.
import { ROUNDING_SECONDS } from './sections.ts';
import { sumOf } from './syntax.ts';

const isAtLeast = (seconds, least) => seconds >= least - 1e-9;

export function checkMedia(playlist, need) {
  for (const check of [checkHeader, checkControl, checkSegments, checkParts, checkLiveEdge]) check(playlist, need);
}

function checkHeader({ one, all, lines, target }, need) {
  const least = one('SKIP') ? 9 : one('MAP') ? 6 : all('EXTINF').some((text) => /^\d+\./.test(text)) ? 3 : 1;
  need((one('VERSION') ?? 1) >= least, 'version', `its tags need ${least}`);
  need(target >= 1, 'target-duration', `it is ${target}`);
  const firstSegment = lines.findIndex(({ tag, uri }) => uri || ['EXTINF', 'PART', 'DISCONTINUITY'].includes(tag));
  const late = firstSegment < 0 ? [] : lines.slice(firstSegment).filter(({ tag }) => tag?.endsWith('-SEQUENCE'));
  need(late.length === 0, 'sequence-first', late[0]?.tag);
}

function checkControl({ control, target, partTarget, skipped, segments }, need) {
  const { 'CAN-SKIP-UNTIL': boundary, 'HOLD-BACK': holdBack, 'PART-HOLD-BACK': partHoldBack } = control;
  need(boundary === undefined || isAtLeast(boundary, 6 * target), 'skip-boundary', `${boundary} is under six targets`);
  need(holdBack === undefined || isAtLeast(holdBack, 3 * target), 'hold-back', `${holdBack} is under three targets`);
  if (partTarget) need(isAtLeast(partHoldBack, 2 * partTarget), 'part-hold-back', `${partHoldBack} for ${partTarget}`);
  const keptSeconds = sumOf(segments.map(({ seconds }) => seconds));
  need(!skipped || keptSeconds >= boundary - ROUNDING_SECONDS, 'skipped-too-much', `${keptSeconds} s of ${boundary}`);
}

function checkSegments({ segments, parts, target, one, trailingTags }, need) {
  need(!trailingTags.includes('EXTINF'), 'segment-info', 'the last EXTINF has no URI');
  const uris = [...segments.flatMap(({ uri }) => uri ?? []), ...parts.map(({ URI }) => URI)];
  need(new Set(uris).size === uris.length, 'unique-uri', 'two segments or parts have one URI');
  segments.forEach(({ uri, number, seconds, tags, map, dateMs }, at) => {
    const name = `segment ${number}`;
    const last = segments[at - 1];
    const breaks = tags.includes('DISCONTINUITY');
    if (uri) need(tags.filter((tag) => tag === 'EXTINF').length === 1, 'segment-info', name);
    need(!(Math.round(seconds) > target), 'segment-duration', `${name} lasts ${seconds} s, target ${target}`);
    need(!last?.map || breaks || map === last.map, 'map-change', `${name} has another map and no discontinuity`);
    if (breaks && one('PROGRAM-DATE-TIME')) need(tags.includes('PROGRAM-DATE-TIME'), 'date-after-discontinuity', name);
    // A date may overlap the segment before by less than a second, and only a part of it.
    const overlapMs = last && last.dateMs + 1000 * last.seconds - dateMs;
    need(!(overlapMs >= 1000 || dateMs <= last?.dateMs), 'date-order', `${name} overlaps by ${overlapMs} ms`);
  });
}

function checkParts({ segments, parts: allParts, target, partTarget }, need) {
  need(allParts.length === 0 || partTarget > 0, 'part-target', 'it has parts and no PART-INF');
  for (const { uri, number, seconds, tags, parts, toEnd } of segments.filter(({ parts }) => parts.length > 0)) {
    const late = tags.slice(tags.indexOf('PART')).find((tag) => /^(DISCONTINUITY|MAP|PROGRAM-DATE-TIME)$/.test(tag));
    need(!late, 'tags-before-parts', `${late} in segment ${number}`);
    const sum = sumOf(parts.map((part) => part.DURATION));
    need(Math.abs(sum - seconds) <= ROUNDING_SECONDS * parts.length, 'parts-fill-segment', `${uri}: ${sum} s`);
    // A part's index is its place in the list, so a segment's parts can only go together.
    need(toEnd <= 3 * target + ROUNDING_SECONDS, 'stale-parts', `segment ${number} is ${toEnd} s from the end`);
    parts.forEach(({ URI, DURATION, INDEPENDENT, GAP }, at) => {
      const detail = `${URI} lasts ${DURATION} s, target ${partTarget}`;
      const mayBeShort = INDEPENDENT || GAP || parts[at + 1]?.GAP || (uri && at === parts.length - 1);
      need(!(DURATION > partTarget), 'part-too-long', detail);
      need(mayBeShort || !partTarget || isAtLeast(DURATION, 0.85 * partTarget), 'part-too-short', detail);
    });
  }
}

function checkLiveEdge({ all, one, parts, hasEnded }, need) {
  const hints = all('PRELOAD-HINT');
  need(!hasEnded || hints.length === 0, 'hint-after-end', 'it has ended');
  need(new Set(hints.map(({ TYPE }) => TYPE)).size === hints.length, 'one-hint', 'two hints have one type');
  for (const { URI } of hints) need(!parts.some((part) => part.URI === URI), 'hint-is-new', URI);
  for (const { URI } of all('RENDITION-REPORT')) need(!URL.canParse(URI), 'relative-report', URI);
  if (parts.length === 0) return;
  need(one('PROGRAM-DATE-TIME'), 'profile-date', 'it has parts and no date');
  need(hasEnded || hints.some(({ TYPE }) => TYPE === 'PART'), 'profile-hint', 'the next part is not hinted');
}
