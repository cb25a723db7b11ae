// What the commands that talk to a server share: finding it, the key, and paging.
import { z } from 'zod';
import { isLoopback } from '../../relay-node/net/addresses.ts';
import { settingsSchema } from '../../relay-node/options.ts';
import { type Client, createClient } from '../../shared/api/client.ts';
import { describeIssues } from '../../shared/describe-issues.ts';
import { MAX_PAGE_SIZE, type Page, type PageRequest } from '../../shared/paging.ts';
import { secretSchema } from '../../shared/secret.ts';
import { type CommandAdder, type CommandDefinition, defineCommand } from '../command.ts';
import { DEFAULT_DATA_DIR, readKept } from '../data-dir.ts';
import { EXIT } from '../exit-codes.ts';
import { type Flags, type FlagValues, toggle, wholeNumber } from '../flags.ts';
import { UsageError } from '../usage-error.ts';
import { Output } from './output.ts';

const DEFAULT_EDGE = 'http://127.0.0.1:8787';

const remoteFlags = {
  json: toggle('print JSON'),
  edge: {
    value: 'url',
    help: `the server; by default the one that uses the data directory, or else ${DEFAULT_EDGE}`,
    schema: settingsSchema.shape.edgeUrl.optional(),
  },
  apiKey: { value: 'secret', help: 'a key of any role; it wins over the admin key', schema: secretSchema.optional() },
  adminKey: {
    value: 'secret',
    help: 'or the admin key; by default that of the data directory',
    schema: secretSchema.optional(),
  },
  dataDir: {
    value: 'directory',
    help: 'that of a server on this machine',
    default: DEFAULT_DATA_DIR,
    schema: z.string().min(1),
  },
} as const satisfies Flags;

export const listFlags = {
  limit: { value: 'count', help: 'the most to list', default: '100', schema: wholeNumber(1, 1_000_000) },
} as const satisfies Flags;

export interface Remote<F extends Flags> {
  readonly client: Client;
  readonly edgeUrl: string;
  readonly flags: FlagValues<F>;
  readonly out: Output;
}

export function defineRemoteCommand<const F extends Flags>(
  definition: Omit<CommandDefinition<F>, 'run'> & { run(remote: Remote<F>, ...args: string[]): Promise<void> },
): CommandAdder {
  return defineCommand({
    ...definition,
    flags: { ...definition.flags, ...remoteFlags },
    async run(values, ...args) {
      const { json, ...common } = values as FlagValues<typeof remoteFlags>;
      const { url, key } = findServer(common);
      const remote = { client: createClient({ url, key }), edgeUrl: url, flags: values as FlagValues<F> };
      await definition.run({ ...remote, out: new Output(json) }, ...args).catch((error: unknown) => {
        throw explainNetworkError(error, url);
      });
    },
  });
}

/** The first `limit` items, from as many pages as that takes. */
export async function collect<Item>(
  list: (page: PageRequest) => Promise<Page<Item>>,
  limit: number,
): Promise<Page<Item>> {
  const all: Page<Item> = { items: [], next: '' };
  while (all.next !== null && all.items.length < limit) {
    const { items, next } = await list({ cursor: all.next, limit: Math.min(MAX_PAGE_SIZE, limit - all.items.length) });
    all.items.push(...items);
    all.next = next;
  }
  return all;
}

export function argument<T>(name: string, schema: z.ZodType<T>, text: string | undefined): T {
  const { data, error } = schema.safeParse(text);
  if (error) throw new UsageError(`<${name}>: ${describeIssues(error)}.`);
  return data;
}

/** Other errors pass unchanged. */
export function explainNetworkError(error: unknown, url: string): unknown {
  const { name, cause } = error as Error & { cause?: NodeJS.ErrnoException };
  if (name !== 'TimeoutError' && !(error instanceof TypeError && cause)) return error;
  const why = cause?.code ?? cause?.message ?? 'no answer';
  const cure = /CERT|SIGNATURE/.test(why)
    ? 'Give --edge a name that its certificate has. To trust one of your own, set NODE_EXTRA_CA_CERTS to its file'
    : 'Is it running? Name it with --edge, and mind http:// against https://';
  return new UsageError(`Cannot reach ${new URL(url).origin} (${why}). ${cure}.`, EXIT.unavailable);
}

function findServer({ edge, apiKey, adminKey, dataDir }: Omit<FlagValues<typeof remoteFlags>, 'json'>): {
  url: string;
  key: string;
} {
  const given = apiKey ?? adminKey;
  if (edge && given) return { url: edge, key: given };
  const own = readKept(dataDir, 'edge-url') ?? DEFAULT_EDGE;
  const url = edge ?? own;
  // The key of a server on this machine must not go to one that is elsewhere.
  const isOwn = new URL(url).origin === URL.parse(own)?.origin || isLoopback(new URL(url).hostname);
  const key = given ?? (isOwn ? readKept(dataDir, 'admin-key') : undefined);
  if (key) return { url, key };
  throw new UsageError(
    "Give a key with --api-key or MILLRACE_API_KEY. On the server's own machine, --data-dir will do.",
  );
}
