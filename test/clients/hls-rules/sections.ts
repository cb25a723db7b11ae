/** Every rule, with its section of the draft. Those marked "should" are recommendations there. */
export const SECTIONS = {
  characters: '4.1',
  whitespace: '4.1',
  'one-kind': '4.1',
  'known-tag': '4.4',
  'attribute-list': '4.2',
  'value-type': '4.2',
  'required-attribute': '4.4',
  'first-line': '4.4.1.1',
  'tag-once': '4.4.1.2, 4.4.2, 4.4.3, 4.4.5',
  version: '8',
  'target-duration': '4.4.3.1',
  'segment-duration': '4.4.3.1',
  'sequence-first': '4.4.3.2, 4.4.3.3',
  'part-target': '4.4.3.7',
  'skip-boundary': '4.4.3.8',
  'hold-back': '4.4.3.8',
  'part-hold-back': '4.4.3.8',
  'segment-info': '4.4.4.1',
  'tags-before-parts': '4.4.4.9',
  'part-too-long': '4.4.4.9',
  'part-too-short': '4.4.4.9',
  'parts-fill-segment': '3.2',
  'stale-parts': '6.2.2, should',
  'hint-after-end': '4.4.5.3',
  'one-hint': '6.2.6, should',
  'hint-is-new': '4.4.5.3',
  'relative-report': '4.4.5.4',
  'date-after-discontinuity': '6.2.1, should',
  'date-order': '6.2.1',
  'map-change': '6.2.1',
  'unique-uri': '6.2.1',
  'skipped-too-much': '6.2.5.1',
  'profile-date': 'B.1',
  'profile-hint': 'B.1',

  'variant-uri': '4.4.6.2',
  'group-reference': '4.4.6.2',
  codecs: '4.4.6.2, 6.2.4',
  'rendition-attributes': '4.4.6.1, 4.4.6.2.1',
  'group-members': '4.4.6.1.1',
  'matching-groups': '4.4.6.1.1',

  'constant-tags': '6.2.1',
  'media-sequence': '6.2.2',
  'discontinuity-sequence': '6.2.2',
  'segment-changed': '6.2.1',
  'part-changed': '6.2.1',
  'end-removed': '6.2.1',
  'fixed-playlist': '6.2.1',
  'short-window': '6.2.2',
  'part-dropped-early': '6.2.1, 6.2.2',
  'hint-kept': '4.4.5.3',
  'skipped-too-little': '6.2.5.1',
  'delta-merges': '6.2.5.1',

  'same-tags': '6.2.4',
  'same-dates': '6.2.4',
  'same-discontinuities': '6.2.4',
  'same-content': '6.2.4',
  'in-step': 'B.1',
  'report-for-each': 'B.1',
  'report-is-current': '4.4.5.4',
};

/** Playlists give times to the millisecond at best. */
export const ROUNDING_SECONDS = 0.002;

/** Runs `check` with `need(isKept, rule, detail)`, and returns the violations. */
export function collect(check) {
  const violations = [];
  check((isKept, rule, detail) => {
    if (!isKept) violations.push({ rule, section: SECTIONS[rule], detail });
  });
  return violations;
}
