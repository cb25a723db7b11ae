import { z } from 'zod';
import { strictObject } from '../strict-object.ts';

const DAYS = ['mon', 'tue', 'wed', 'thu', 'fri', 'sat', 'sun'] as const;
const SECONDS_PER_DAY = 24 * 3600;
const MAX_WINDOWS = 16;

/** The fraction is what TOML makes of a time without quotes. */
const timeOfDay = z
  .string()
  .regex(/^(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.0+)?)?|24:00(:00)?)$/, 'must be a time such as "09:30"');

export const instantSchema = z.iso.datetime({
  offset: true,
  error: 'must be a date and a time with its zone, such as "2030-01-31T18:00:00Z"',
});

const windowShape = {
  days: z.array(z.enum(DAYS)).min(1).max(DAYS.length).optional().describe('On which it opens. By default, all'),
  from: timeOfDay.default('00:00'),
  to: timeOfDay.default('24:00').describe('On the next day, unless it is later than "from"'),
  timeZone: z.string().max(64).default('UTC'),
  notBefore: instantSchema.optional(),
  notAfter: instantSchema.optional(),
};

/** As a relay reads it. */
export const windowSchema = z.object(windowShape);
export type Window = z.infer<typeof windowSchema>;

export const scheduleSchema = z
  .array(
    strictObject(windowShape)
      .refine(({ timeZone }) => clockIn(timeZone), {
        path: ['timeZone'],
        error: 'must be the name of a time zone, such as "Europe/Berlin"',
      })
      .refine(({ notBefore = '', notAfter = '' }) => !(Date.parse(notBefore) >= Date.parse(notAfter)), {
        path: ['notAfter'],
        error: 'must be later than "notBefore"',
      }),
  )
  .min(1)
  .max(MAX_WINDOWS);

/** No schedule is always open. */
export function isOpen(schedule: readonly Window[] | undefined, unixMs: number): boolean {
  return schedule?.some((window) => contains(window, unixMs)) ?? true;
}

function contains(
  { days = [...DAYS], from, to, timeZone, notBefore = '', notAfter = '' }: Window,
  unixMs: number,
): boolean {
  if (unixMs < Date.parse(notBefore) || unixMs >= Date.parse(notAfter)) return false;
  const [, weekday = '', time = ''] =
    /^(\w+)\W+([\d:]+)/.exec(clockIn(timeZone)?.format(unixMs).toLowerCase() ?? '') ?? [];
  const today = (DAYS as readonly string[]).indexOf(weekday);
  const [opens, closes] = [secondsOf(from), secondsOf(to)];
  const length = closes > opens ? closes - opens : closes - opens + SECONDS_PER_DAY;
  return [0, 1].some((daysAgo) => {
    const since = secondsOf(time) + daysAgo * SECONDS_PER_DAY - opens;
    return today >= 0 && days.some((day) => day === DAYS.at(today - daysAgo)) && since >= 0 && since < length;
  });
}

function secondsOf(time: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = time.split(':').map(Number);
  return 3600 * hours + 60 * minutes + seconds;
}

/** They are slow to make, and there are only some hundreds of zones. */
const clocks = new Map<string, Intl.DateTimeFormat>();

function clockIn(timeZone: string): Intl.DateTimeFormat | undefined {
  const key = timeZone.toLowerCase();
  const fields = { weekday: 'short', hour: '2-digit', minute: '2-digit', second: '2-digit', hourCycle: 'h23' } as const;
  try {
    if (!clocks.has(key)) clocks.set(key, new Intl.DateTimeFormat('en-US', { ...fields, timeZone }));
  } catch {
    return undefined;
  }
  return clocks.get(key);
}
