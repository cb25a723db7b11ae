import { hideSecrets } from './hide-secrets.ts';
import { entryOf, isTable } from './tables.ts';

/** One setting that differs. `before` is absent if it was added, and `after` if it was removed. Secrets are hidden. */
export interface ConfigChange {
  readonly key: string;
  readonly before?: unknown;
  readonly after?: unknown;
}

/** The tables of named things. Leaving one out is the same as leaving it empty. */
const COLLECTION = /^(webhooks|vhosts|(vhosts\/[^/]+\/)?apps(\/[^/]+\/channels)?)$/;

/** In order of key. A list counts as one value, and so does a table that is added or removed. */
export function diffConfig(before: unknown, after: unknown, at: readonly string[] = []): ConfigChange[] {
  if (JSON.stringify(before) === JSON.stringify(after)) return [];
  if ((isTable(before) && isTable(after)) || COLLECTION.test(at.join('/'))) {
    const keys = [...new Set([before, after].flatMap((table) => Object.keys(table ?? {})))];
    return keys.sort().flatMap((key) => diffConfig(entryOf(before, key), entryOf(after, key), [...at, key]));
  }
  const key = at.map((name) => (name.includes('.') ? `"${name}"` : name)).join('.');
  return [{ key, before: hideSecrets(before, at.at(-1)), after: hideSecrets(after, at.at(-1)) }];
}
