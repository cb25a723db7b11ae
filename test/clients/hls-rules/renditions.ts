// What the media playlists of one multivariant playlist must agree on: section 6.2.4 and appendix B.1.
import { isDeepStrictEqual } from 'node:util';

const SAME_TAGS = ['TARGETDURATION', 'PLAYLIST-TYPE', 'SERVER-CONTROL'];
const BASE = 'http://playlist.invalid/a/b/c/d/';

const resolve = (uri, from = '') => new URL(uri, new URL(from, BASE)).href;
const endOf = (segment) => segment && segment.dateMs + 1000 * segment.seconds;

export function checkTogether(multivariant, renditions, spreadSeconds, need) {
  renditions.forEach((one, at) => {
    for (const other of renditions.slice(at + 1)) checkPair(one, other, spreadSeconds, need);
    if (one.partTarget && !one.hasEnded) checkReports(one, multivariant.uris, renditions, spreadSeconds, need);
  });
}

function checkPair(one, other, spreadSeconds, need) {
  const names = `${one.uri} and ${other.uri}`;
  for (const tag of SAME_TAGS) need(isDeepStrictEqual(one.one(tag), other.one(tag)), 'same-tags', `${tag} of ${names}`);
  if (one.segments.length === 0 || other.segments.length === 0) return;
  need(!one.one('PROGRAM-DATE-TIME') === !other.one('PROGRAM-DATE-TIME'), 'same-dates', `only one of ${names} has any`);
  // Only dates say which content matches, since sequence numbers need not (section 4.4.3.2).
  for (const { number, dateMs, seconds, discontinuity } of one.segments.filter(({ uri }) => uri)) {
    const middleMs = dateMs + 500 * seconds;
    const match = other.segments.findLast((segment) => segment.dateMs <= middleMs && middleMs < endOf(segment));
    need(!match || match.discontinuity === discontinuity, 'same-discontinuities', `${names} at segment ${number}`);
  }
  const [atStart, atEnd] = [({ segments }) => segments[0].dateMs, ({ segments }) => endOf(segments.at(-1))].map(
    (timeOf) => Math.abs(timeOf(one) - timeOf(other)) / 1000 - spreadSeconds,
  );
  // Loads at different moments may lie either side of a whole segment's coming or going.
  const mostSeconds = one.target + (spreadSeconds > 0 ? 0.5 : 0);
  need(!(Math.max(atStart, atEnd) > mostSeconds), 'same-content', `${names} differ by ${atStart} and ${atEnd} s`);
  if (one.parts.length === 0 || other.parts.length === 0) return;
  need(!(atEnd > Math.max(one.partTarget, other.partTarget) + 0.05), 'in-step', `${names} end ${atEnd} s apart`);
}

function checkReports(playlist, uris, renditions, spreadSeconds, need) {
  const reports = playlist.all('RENDITION-REPORT');
  const reported = reports.map(({ URI }) => resolve(URI, playlist.uri)).sort();
  const others = uris.filter((uri) => uri !== playlist.uri).map((uri) => resolve(uri));
  need(isDeepStrictEqual(reported, others.sort()), 'report-for-each', `${playlist.uri} reports on ${reported}`);
  const own = playlist.segments.at(-1);
  for (const report of reports) {
    const subject = renditions.find(({ uri }) => resolve(uri) === resolve(report.URI, playlist.uri));
    if (!own || !subject?.segments.length) continue;
    // An attribute that is left out has the value that a report on this playlist would have.
    const { 'LAST-MSN': number = own.number, 'LAST-PART': index = own.parts.length - 1 } = report;
    const last = subject.segments.at(-1);
    const segment = subject.segments.find((candidate) => candidate.number === number);
    const named = subject.parts.length > 0 ? segment?.parts[index] : segment;
    // One that was made later than its subject was loaded may name what that does not have yet.
    const mayBeAhead = spreadSeconds > 0 && (number === last.number + 1 || (segment === last && !last.uri));
    const stepSeconds = subject.parts.length > 0 ? subject.partTarget : subject.target + 0.5;
    const isCurrent = named ? named.toEnd <= (spreadSeconds && spreadSeconds + stepSeconds) : mayBeAhead;
    need(isCurrent, 'report-is-current', `${playlist.uri} says that ${report.URI} is at ${number}.${index}`);
  }
}
