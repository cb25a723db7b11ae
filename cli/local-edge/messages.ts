// What passes between `serve` and the process that hosts workerd.

import type { PemPair } from '../pem-files.ts';

export interface EdgeSettings {
  /** An IP address. */
  readonly host: string;
  readonly port: number;
  readonly tls?: PemPair;
  /** Where workerd itself listens, on loopback. */
  readonly innerPort: number;
  /** For D1 and Durable Object storage. */
  readonly stateDir: string;
  /** The Worker's secrets. */
  readonly variables: Readonly<Record<string, string>>;
}

export type HostMessage =
  | { readonly type: 'ready' }
  | { readonly type: 'failed'; readonly detail: string }
  | { readonly type: 'log'; readonly level: string; readonly text: string };
