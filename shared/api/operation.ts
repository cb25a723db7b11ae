// How one route of the API is described. The edge serves, the OpenAPI document lists and the client calls the same table.
import { z } from 'zod';
import { MAX_PAGE_SIZE, pageRequestSchema } from '../paging.ts';
import { DEFAULT_VHOST, nameSchema } from '../stream-path.ts';

export const API_PATH = '/api/v1';

/** Each may do all that those before it may. */
export const roleSchema = z.enum(['read-only', 'operator', 'admin']);
export type Role = z.infer<typeof roleSchema>;

export interface Operation {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Under `API_PATH`, with its parameters in braces. */
  readonly path: string;
  /** The least that a key needs. */
  readonly role: Role;
  readonly summary: string;
  /** Those of the path, and those of the query. */
  readonly params?: z.ZodObject;
  readonly body?: z.ZodType;
  /** The reply, as JSON. */
  readonly result?: z.ZodType;
  /** The media type of a reply that is not JSON. */
  readonly produces?: string;
  /** Its reply is a file, of which a part can be asked for. Whoever may play the stream may ask too. */
  readonly isMedia?: true;
  /** The statuses of success, if it is not just 200. */
  readonly statuses?: readonly number[];
  /** The reply has an ETag, and a change takes If-Match. */
  readonly tagged?: true;
  /** What the problems mean that are its own. */
  readonly problems?: Readonly<Record<number, string>>;
}

export type Operations = Readonly<Record<string, Operation>>;

const DEFAULT_PAGE_SIZE = 100;

export const pageParams = z.object({
  cursor: pageRequestSchema.shape.cursor.describe('The "next" of the page before'),
  limit: z.coerce.number<number>().int().min(1).max(MAX_PAGE_SIZE).default(DEFAULT_PAGE_SIZE),
});

export const vhostParam = nameSchema.default(DEFAULT_VHOST).describe('The name of the virtual host');
export const idParams = z.object({ id: z.string().min(1).max(64) });

export function pathParamsOf(path: string): string[] {
  return Array.from(path.matchAll(/\{(\w+)\}/g), ([, name = '']) => name);
}
