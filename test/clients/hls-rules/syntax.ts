// From a playlist's text to its meaning, with the rules of sections 4.1 and 4.2 checked on the way.
import { NUMERIC, TAGS } from './tags.ts';

const ATTRIBUTE = /([A-Z\d-]+)=("[^"]*"|[^",\s]+)/g;
const ATTRIBUTE_LIST = new RegExp(`^${ATTRIBUTE.source}(,${ATTRIBUTE.source})*$`);

/**
 * Tags are named without `EXT-X-`. `segments` ends with the one that has only parts so far, which has no `uri`. A
 * segment's `toEnd` is the time from its end to the playlist's, and so is a part's.
 */
export function readPlaylist(text, need = () => {}) {
  need(!/\ufeff|[^\P{Cc}\r\n]/u.test(text) && text === text.normalize(), 'characters', 'a BOM, a control, or not NFC');
  need(/^#EXTM3U\r?\n/.test(text), 'first-line', text.slice(0, 20));
  const lines = text
    .split(/\r?\n/)
    .filter((line) => line !== '' && !/^#(?!EXT)/.test(line))
    .map((line) => readLine(line, need));
  const all = (tag) => lines.filter((line) => line.tag === tag).map(({ value }) => value);
  for (const [tag, { isOnce }] of Object.entries(TAGS)) need(!isOnce || all(tag).length < 2, 'tag-once', tag);
  const has = (kind) => lines.some(({ tag }) => TAGS[tag]?.kind === kind);
  need(!(has('media') && has('multivariant')), 'one-kind', 'it has tags of both kinds of playlist');
  const playlist = { lines, all, one: (tag) => all(tag)[0], isMultivariant: has('multivariant') };
  return { ...playlist, ...(playlist.isMultivariant ? readVariants(playlist) : readSegments(playlist)) };
}

function readLine(line, need) {
  need(!/\s/.test(line.replace(/"[^"]*"|^#EXTINF:.*/g, '')), 'whitespace', line);
  if (!line.startsWith('#')) return { uri: line };
  const [, tag, text = ''] = /^#(?:EXT-X-)?([^:]*)(?::(.*))?$/s.exec(line);
  const known = TAGS[tag];
  need(known, 'known-tag', line);
  if (!known) return { tag };
  return { tag, value: known.value ? readValue(text, known.value, line, need) : readList(text, known, line, need) };
}

function readValue(text, type, line, need) {
  need(type.test(text), 'value-type', `${text} in ${line}`);
  return NUMERIC.includes(type) ? Number(text) : text.replace(/^"(.*)"$/, '$1') || true;
}

function readList(text, { required = {}, optional }, line, need) {
  const pairs = Array.from(text.matchAll(ATTRIBUTE), ([, name, value]) => [name, value]);
  need(ATTRIBUTE_LIST.test(text) && new Map(pairs).size === pairs.length, 'attribute-list', line);
  const types = { ...required, ...optional };
  const list = {};
  for (const [name, value] of pairs) {
    need(name in types, 'known-tag', `${name} in ${line}`);
    if (name in types) list[name] = readValue(value, types[name], line, need);
  }
  for (const name of Object.keys(required)) need(name in list, 'required-attribute', `${name} in ${line}`);
  return list;
}

function readVariants({ lines, all }) {
  const variants = lines.flatMap(({ tag, value }, at) =>
    tag === 'STREAM-INF' ? [{ ...value, URI: lines[at + 1]?.uri }] : [],
  );
  const uris = [...new Set([...variants, ...all('MEDIA')].flatMap(({ URI }) => URI ?? []))];
  return { variants, renditions: all('MEDIA'), uris };
}

function readSegments({ lines, one }) {
  const firstNumber = one('MEDIA-SEQUENCE') ?? 0;
  const skipped = one('SKIP')?.['SKIPPED-SEGMENTS'] ?? 0;
  const segments = [];
  const after = (last) => ({
    number: firstNumber + skipped + segments.length,
    // Section 4.4.5.2: the discontinuities among skipped segments cannot be counted.
    discontinuity: last ? last.discontinuity : skipped ? Number.NaN : (one('DISCONTINUITY-SEQUENCE') ?? 0),
    map: last?.map,
    dateMs: last && last.dateMs + 1000 * last.seconds,
    tags: [],
    parts: [],
  });
  let next = after();
  for (const { tag, value, uri } of lines) {
    next.tags.push(tag);
    if (tag === 'EXTINF') next.seconds = Number.parseFloat(value);
    if (tag === 'DISCONTINUITY') next.discontinuity++;
    if (tag === 'MAP') next.map = value.URI;
    if (tag === 'PROGRAM-DATE-TIME') next.dateMs = Date.parse(value);
    if (tag === 'PART') next.parts.push({ ...value });
    if (uri === undefined) continue;
    segments.push({ ...next, uri });
    next = after(segments.at(-1));
  }
  if (next.parts.length > 0) segments.push({ ...next, seconds: sumOf(next.parts.map((part) => part.DURATION)) });

  let seconds = 0;
  for (const segment of segments.toReversed()) {
    segment.toEnd = seconds;
    segment.parts.reduceRight((toEnd, part) => Object.assign(part, { toEnd }).toEnd + part.DURATION, seconds);
    seconds += segment.seconds ?? 0;
  }
  return {
    firstNumber,
    skipped,
    segments,
    seconds,
    trailingTags: next.tags,
    parts: segments.flatMap(({ parts }) => parts),
    target: one('TARGETDURATION'),
    partTarget: one('PART-INF')?.['PART-TARGET'],
    control: one('SERVER-CONTROL') ?? {},
    hasEnded: !!one('ENDLIST'),
  };
}

export const sumOf = (numbers) => numbers.reduce((sum, number) => sum + number, 0);
