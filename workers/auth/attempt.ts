import { describeIssues } from '../../shared/describe-issues.ts';
import type { Action } from '../../shared/grant.ts';
import { Refusal } from '../../shared/refusal.ts';
import { matchesPattern, nameSchema, type StreamAddress } from '../../shared/stream-path.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Client } from '../http/client.ts';

/** What a client asks for, whatever the protocol or the form of its URL. None of it has been checked. */
export interface Target {
  readonly action: Action;
  readonly protocol: string;
  /** By default, the one that the URL leads to. */
  readonly vhost?: string;
  readonly app: string;
  readonly stream: string;
  /** As the client wrote it. It must be what names the stream, since a signed policy vouches for nothing else. */
  readonly url: URL;
  /** What a signed policy vouches for instead, where `url` was made from other text. */
  readonly written?: string;
  /** What that URL is for, if it says. It differs from `action` if it came in a body that any route would take. */
  readonly urlAction: Action | undefined;
  readonly token: string | undefined;
  /** One that the path names, as OvenMediaEngine's does. */
  readonly playlist?: string;
}

export interface Attempt extends Target {
  /** Absent if the client only asks whether it would be admitted, as OPTIONS does. */
  readonly sessionId: string | undefined;
  readonly client: Client;
}

/** What a credential has shown. */
export interface Proof {
  readonly subject?: string;
  readonly endsAtMs?: number;
  /** Of the token itself. A session outlives that, but not one whose URL could be passed on. */
  readonly expiresAtMs?: number;
  readonly maxUses?: number;
  /** A viewer may send to the publisher. */
  readonly canSend?: boolean;
  /** It is good only from certain addresses. */
  readonly isBound?: boolean;
}

/** Which stream a target is, in which virtual host. Throws if a name cannot be one. */
export function locate(config: LiveConfig, { vhost, app, stream, url }: Target): StreamAddress {
  return requireNames({ vhost: vhost ?? config.vhostOf(url), app, stream });
}

export function requireNames<Names extends Record<string, string>>(names: Names): Names {
  for (const [part, name] of Object.entries(names)) {
    const { error } = nameSchema.safeParse(name);
    if (error)
      throw new Refusal(
        'bad-request',
        `The path must be "app/stream", and its ${part} is wrong: ${describeIssues(error)}.`,
      );
  }
  return names;
}

/** Throws unless a credential for `actions` on `pattern` covers one of the paths, of which the first was asked for. */
export function requireScope(
  actions: readonly Action[],
  pattern: string,
  action: Action,
  paths: readonly string[],
): void {
  if (actions.includes(action) && paths.some((path) => matchesPattern(pattern, path))) return;
  const detail = `The token lets its holder ${actions.join(' and ')} ${pattern}, not ${action} ${paths[0]}.`;
  throw new Refusal('forbidden', `${detail} Get a token to ${action} that.`, 'wrong-scope');
}
