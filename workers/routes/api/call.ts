import type { Context } from 'hono';
import type { z } from 'zod';
import type { ResultOf } from '../../../shared/api/operations.ts';
import type { LiveConfig } from '../../config/live-config.ts';
import type { Actor } from '../../control/audit.ts';
import type { Edge, Env } from '../../env.ts';

/** A request to the API whose key has the role that it needs, and whose parameters and body are valid. */
export interface Call<Params = unknown, Body = unknown> {
  readonly c: Context<Edge>;
  readonly env: Env;
  readonly config: LiveConfig;
  readonly actor: Actor;
  readonly params: Params;
  readonly body: Body;
  /** The body before its defaults were filled in. */
  readonly written: unknown;
}

type OutputOf<Op, Part extends string> = Op extends Record<Part, infer Schema> ? z.output<Schema> : undefined;

/** One function for each operation of a table. */
export type Handlers<Ops> = {
  readonly [Name in keyof Ops]: (
    call: Call<OutputOf<Ops[Name], 'params'>, OutputOf<Ops[Name], 'body'>>,
  ) => Promise<ResultOf<Ops[Name]>>;
};
