import { Option } from 'commander';
import { z } from 'zod';
import { describeIssues } from '../shared/describe-issues.ts';
import { UsageError } from './usage-error.ts';

export interface Flag {
  /** The placeholder in the help text. */
  readonly value: string;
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
    const option = new Option(`${switchOf(name)} <${flag.value}>`, `${flag.help} (${notes})`);
    return flag.list
      ? option.argParser((value, earlier?: string) => (earlier ? `${earlier},${value}` : value))
      : option;
  });
}

/** Takes each value from its flag, else its variable, else its default. Errors never repeat it: it may be a secret. */
export function readFlags<F extends Flags>(
  flags: F,
  given: Record<string, string | undefined>,
  variables: NodeJS.ProcessEnv,
): FlagValues<F> {
  const values = Object.entries(flags).map(([name, flag]) => {
    // A variable from a file saved on Windows ends in a carriage return, and an empty one means "not set".
    const variable = variables[variableOf(name)]?.trim() || undefined;
    const text = given[name]?.trim() ?? variable ?? flag.default;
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
