import type { z } from 'zod';
import { asSentence, describeIssues } from '../../shared/describe-issues.ts';
import { Refusal } from '../../shared/refusal.ts';

/** Throws a `Refusal` that names the fields at fault. */
export function validate<T>(schema: z.ZodType<T>, input: unknown): T {
  const parsed = schema.safeParse(input);
  if (parsed.success) return parsed.data;
  throw new Refusal('bad-request', asSentence(describeIssues(parsed.error)));
}
