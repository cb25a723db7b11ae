import { Option } from 'commander';
import { z } from 'zod';
import { describeIssues } from '../shared/describe-issues.ts';
import { UsageError } from './usage-error.ts';

export interface Flag {
  /** The placeholder in the help text. A flag without one is on or off. */
  readonly value?: string;
  readonly help: string;
  /** Checks the flag's text, which is absent if it was not given and has no default. */
  readonly schema: z.ZodType;
  readonly default?: string;
  /** Given several times, its values are joined by commas. */
  readonly list?: true;
}

/** Keyed by the flag's name in camel case. */
export type Flags = Readonly<Record<string, Flag>>;
export type FlagValues<F extends Flags> = { [Name in keyof F]: z.output<F[Name]['schema']> };

export function wholeNumber(min: number, max: number): z.ZodType<number> {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.string().regex(/^\d+$/, error).transform(Number).pipe(z.number().min(min, error).max(max, error));
}

const SECONDS_PER_UNIT: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 24 * 3600 };

export const durationSeconds: z.ZodType<number> = z
  .string()
  .regex(/^\d{1,9}[smhd]?$/, 'must be a number with s, m, h or d after it')
  .transform((text) => Number.parseInt(text, 10) * (SECONDS_PER_UNIT[text.replace(/\d/g, '')] ?? 1));

/** In UTC, from a time in the user's own zone unless it names another, or from how long ago it was. */
export const moment: z.ZodType<string> = z
  .string()
  .transform((text) => {
    if (/^\d+[smhd]$/.test(text))
      return new Date(Date.now() - 1000 * (durationSeconds.safeParse(text).data ?? Number.NaN));
    // A date alone would be taken for UTC.
    return new Date(/^\d{4}-\d\d-\d\d/.test(text) ? text.replace(/^.{10}$/, '$&T00:00') : Number.NaN);
  })
  .refine(
    (date) => date.getTime() >= 0,
    'must be such as 2030-01-31T18:00, or a number with s, m, h or d for that long ago',
  )
  .transform((date) => date.toISOString());

export function toggle(help: string): { help: string; schema: z.ZodType<boolean> } {
  return { help, schema: z.stringbool().default(false) };
}

export const commaSeparated: z.ZodType<string[]> = z
  .string()
  .default('')
  .transform((text) =>
    text
      .split(',')
      .map((item) => item.trim())
      .filter((item) => item !== ''),
  );

export function toOptions(flags: Flags): Option[] {
  return Object.entries(flags).map(([name, flag]) => {
    const notes = [flag.default && `default: ${flag.default}`, `env: ${variableOf(name)}`].filter(Boolean).join(', ');
    const option = new Option(switchOf(name) + (flag.value ? ` <${flag.value}>` : ''), `${flag.help} (${notes})`);
    return flag.list
      ? option.argParser((value, earlier?: string) => (earlier ? `${earlier},${value}` : value))
      : option;
  });
}

/** Takes each value from its flag, else its variable, else its default. Errors never repeat it: it may be a secret. */
export function readFlags<F extends Flags>(
  flags: F,
  given: Record<string, string | boolean | undefined>,
  variables: NodeJS.ProcessEnv,
): FlagValues<F> {
  const values = Object.entries(flags).map(([name, flag]) => {
    // A variable from a file saved on Windows ends in a carriage return, and an empty one means "not set".
    const variable = variables[variableOf(name)]?.trim() || undefined;
    const text = given[name]?.toString().trim() ?? variable ?? flag.default;
    const { data, error } = flag.schema.safeParse(text);
    if (!error) return [name, data];
    if (text === undefined)
      throw new UsageError(`${switchOf(name)} is required. It can also be set as ${variableOf(name)}.`);
    throw new UsageError(`${given[name] === undefined ? variableOf(name) : switchOf(name)}: ${describeIssues(error)}.`);
  });
  return Object.fromEntries(values) as FlagValues<F>;
}

function switchOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
}

function variableOf(name: string): string {
  return `MILLRACE_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}
