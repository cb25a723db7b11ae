// How the API and the link pick out sessions and streams. Every field that is given must match.
import { z } from 'zod';
import { addressSchema, isInRanges, readAddress } from './addresses.ts';
import { actionSchema } from './grant.ts';
import type { SessionReport, StreamReport } from './reports.ts';
import { matchesPattern, pathPatternSchema } from './stream-path.ts';

const word = z.string().min(1).max(64);
const path = pathPatternSchema.optional().describe('A path, or a pattern such as "live/*"');

export const sessionFilterSchema = z.object({
  id: word.optional(),
  path,
  action: actionSchema.optional(),
  protocol: word.optional(),
  state: word.optional(),
  relay: word.optional(),
  tokenId: word.optional(),
  address: addressSchema.optional().describe('Of its request, or of its media'),
});
export type SessionFilter = z.infer<typeof sessionFilterSchema>;

export const streamFilterSchema = z.object({ path, state: word.optional(), relay: word.optional() });
export type StreamFilter = z.infer<typeof streamFilterSchema>;

export function matchesStream(filter: StreamFilter, report: Pick<StreamReport, keyof StreamFilter>): boolean {
  return (
    (filter.path === undefined || matchesPattern(filter.path, report.path)) &&
    (['state', 'relay'] as const).every((field) => filter[field] === undefined || filter[field] === report[field])
  );
}

export function matchesSession(filter: SessionFilter, report: SessionReport): boolean {
  const { tokenId, address } = filter;
  const { grant, remoteAddress } = report;
  return (
    (['id', 'action', 'protocol'] as const).every((field) => [undefined, report[field]].includes(filter[field])) &&
    (tokenId === undefined || (grant?.method === 'token' && grant.subject === tokenId)) &&
    matchesStream(filter, report) &&
    (address === undefined ||
      [grant?.address, remoteAddress].some((known) => isInRanges(readAddress(known ?? '') ?? '', [address])))
  );
}
