import { z } from 'zod';

/** What can be sent as a bearer token without escaping. */
export const secretSchema = z
  .string()
  .regex(/^[!-~]{1,256}$/, 'must be 1 to 256 printable ASCII characters, without spaces');
