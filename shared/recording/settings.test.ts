import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { describeIssues } from '../describe-issues.ts';
import { nameFrom, staysInside } from './file-name.ts';
import { isOpen } from './schedule.ts';
import { matchesWildcards, recordingSettingsSchema } from './settings.ts';

describe('file names', () => {
  const facts = {
    path: 'site/live/cam',
    id: 'abc',
    index: 7,
    timeMs: Date.UTC(2030, 0, 2, 3, 4, 5),
    startMs: Date.UTC(2030, 0, 1),
    labels: {},
  };

  test.each([
    ['{path}/{time}_{index}', {}, 'site/live/cam/2030-01-02_03-04-05_7'],
    ['{vhost}-{app}-{stream}/{date}/{start}.{id}', {}, 'site-live-cam/2030-01-02/2030-01-01_00-00-00.abc'],
    ['{mission}/{channel}', { mission: 'Süd 7: a/b', channel: '../..' }, 'Süd-7--a-b/_.-._'],
    ['{mission}/x', { mission: '' }, '_/x'],
    ['{mission}', { mission: '{path}' }, '_path-'],
  ])('%s with %j is %s', (template, labels, name) => {
    expect(nameFrom(template, { ...facts, labels })).toBe(name);
  });

  test('no template and no label leaves the directory, hides a file or passes a limit', async () => {
    const text = fc.oneof(
      fc.string({ unit: 'binary', maxLength: 128, size: 'max' }),
      fc.constantFrom('..', '/etc', '.index', '\\', '\0', '語'.repeat(128)),
    );
    const template = fc.array(fc.oneof(text, fc.constantFrom('{a}', '{path}', '/', '/{a}{a}', '../')), {
      maxLength: 16,
    });
    const property = fc.property(template, text, (parts, a) => {
      const name = nameFrom(parts.join(''), { ...facts, labels: { a } });
      expect([staysInside(name), Buffer.byteLength(name) <= 950]).toEqual([true, true]);
      expect(name.split('/').filter((level) => Buffer.byteLength(level) > 200)).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: 1_000 });
  });
});

test.each([
  [{ format: 'avi' }, /^format: /],
  [{ segmentSecs: 5 }, /Did you mean "segmentSeconds"/],
  [{ fileName: '../{stream}' }, /fileName: must stay inside/],
  [{ fileName: '/tmp/{stream}' }, /fileName: must stay inside/],
  [{ fileName: 'a\\b' }, /fileName: may hold only/],
  [{ fileName: '{mission}' }, /"{mission}" is not a label/],
  [{ fileName: '{constructor}' }, /is not a label/],
  [{ labels: { path: 'x' } }, /labels: a name is/],
  [{ segmentSeconds: 0, wrap: 3 }, /wrap: needs segments/],
  [{ segmentSeconds: 0, format: 'hls' }, /HLS is made of segments/],
  [{ schedule: [{ from: '9am' }] }, /must be a time such as/],
  [{ schedule: [{ timeZone: 'Mars/Olympus' }] }, /timeZone: must be the name of a time zone/],
  [{ schedule: [{ notBefore: '2030-01-01T10:00:00' }] }, /with its zone/],
  [{ schedule: [{ notBefore: '2030-01-02T00:00:00Z', notAfter: '2030-01-01T00:00:00Z' }] }, /must be later/],
])('%j is refused, with the cause', (settings, cause) => {
  expect(describeIssues(recordingSettingsSchema.safeParse(settings).error)).toMatch(cause);
});

test.each([
  ['*', 'cam', true],
  ['cam', 'cam-1', false],
  ['cam-*', 'cam-', true],
  ['*-hd', 'cam-hd', true],
  ['a*b*c', 'a-c-b', false],
  ['a*b*c', 'abbc', true],
  ['ab*ba', 'aba', false],
  ['c.m', 'cam', false],
])('%s against %s is %s', (pattern, name, expected) => {
  expect(matchesWildcards(pattern, name)).toBe(expected);
});

// 2030-01-07 is a Monday, and Berlin goes to summer time on 2030-03-31.
test.each([
  [{ from: '09:00', to: '17:00' }, '2030-01-07T09:00:00Z', true],
  [{ from: '09:00', to: '17:00' }, '2030-01-07T17:00:00Z', false],
  [{ from: '9:00:00.000', to: '17:00', timeZone: 'Europe/Berlin' }, '2030-03-30T07:30:00Z', false],
  [{ from: '9:00:00.000', to: '17:00', timeZone: 'Europe/Berlin' }, '2030-03-31T07:30:00Z', true],
  [{ days: ['sun'], from: '22:00', to: '06:00' }, '2030-01-07T05:59:59Z', true],
  [{ days: ['mon'], from: '22:00', to: '06:00' }, '2030-01-07T05:00:00Z', false],
  [{ days: ['mon'] }, '2030-01-07T23:59:59Z', true],
  [{ days: ['mon'] }, '2030-01-08T00:00:00Z', false],
  [{ notBefore: '2030-01-07T10:00:00+02:00' }, '2030-01-07T07:59:59Z', false],
  [{ notAfter: '2030-01-07T10:00:00+02:00' }, '2030-01-07T07:59:59Z', true],
])('the window %j at %s is open: %s', (window, at, expected) => {
  expect(isOpen(recordingSettingsSchema.parse({ schedule: [window] }).schedule, Date.parse(at))).toBe(expected);
});
