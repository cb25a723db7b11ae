import { expect, test } from 'vitest';
import { matchesPattern, pathPatternSchema } from './stream-path.ts';

const PATHS = ['live/cam', 'live/cam-2', 'other/cam', 'live/live/cam', 'acme/live/cam'];

test.each([
  ['*', PATHS],
  ['*/*', ['live/cam', 'live/cam-2', 'other/cam']],
  ['live/*', ['live/cam', 'live/cam-2']],
  ['live/cam', ['live/cam']],
  ['default/live/cam-*', ['live/cam-2']],
  ['live/*/*', ['live/live/cam']],
  ['acme/live/c*', ['acme/live/cam']],
])('%s matches %j', (pattern, expected) => {
  expect(PATHS.filter((path) => matchesPattern(pathPatternSchema.parse(pattern), path))).toEqual(expected);
});

test.each(['live', '*/cam', '*/*/*', 'li*/cam', 'a/b/c/d', 'live/../x', 'live/a\n'])('%j is no pattern', (pattern) => {
  expect(pathPatternSchema.safeParse(pattern).success).toBe(false);
});
