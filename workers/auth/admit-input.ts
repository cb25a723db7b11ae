// An origin or a port for MPEG-TS has no credential: it is let in because the configuration asks for it.
import { CONFIGURED, type Grant } from '../../shared/grant.ts';
import type { EndReason } from '../../shared/reasons.ts';
import { Refusal } from '../../shared/refusal.ts';
import type { SessionReport } from '../../shared/reports.ts';
import { splitPath } from '../../shared/stream-path.ts';
import { type Input, inputOf } from '../config/inputs.ts';
import type { LiveConfig } from '../config/live-config.ts';
import type { Env } from '../env.ts';
import { requireUnplayed } from '../files/showings.ts';
import type { Admission } from './admit.ts';
import type { Intent } from './intent.ts';
import { objectionTo } from './rules.ts';
import { hmacHex } from './secrets.ts';

const FINGERPRINT_LENGTH = 16;

/** Throws a `Refusal` for no. */
export async function admitInput(
  env: Env,
  { config, readAt: admittedAt }: Omit<Intent, 'storedToken'>,
  { kind, path, relayId, address }: { kind: Input['kind']; path: string; relayId: string; address: string },
): Promise<Admission & { input: Input }> {
  const input = inputOf(config, path);
  if (input?.kind !== kind) {
    throw new Refusal('not-found', `The configuration has no such input for ${path}.`, 'reconfigured');
  }
  if ((input.relay ?? relayId) !== relayId) {
    throw new Refusal('other-relay', `The input of ${path} is set to run on the relay ${input.relay}.`);
  }
  const { stream: _, ...appAddress } = splitPath(path);
  const app = config.requireApp(appAddress);
  const objection = kind === 'udp' && objectionTo(app, 'publish', kind, address);
  if (objection) throw new Refusal('forbidden', objection.detail, objection.code);
  await requireUnplayed(env, path, input);
  const subject = await fingerprintOf(env, input);
  const grant: Grant = { method: CONFIGURED, subject, ...appAddress, address, admittedAt };
  return { path, app, grant, input };
}

/** Why the session of an input may not go on, if its settings are no longer those that it began with. */
export async function judgeInput(
  env: Env,
  config: LiveConfig,
  { path, grant }: SessionReport,
): Promise<EndReason | undefined> {
  if (grant?.method !== CONFIGURED) return undefined;
  const input = inputOf(config, path);
  if (input && (await fingerprintOf(env, input)) === grant.subject) return undefined;
  return { code: 'reconfigured', detail: `Its input was ${input ? 'changed' : 'removed'}.` };
}

/** Keyed, or it would let a reader test guesses at a camera's password. */
async function fingerprintOf(env: Env, input: Input): Promise<string> {
  const text = `input ${JSON.stringify({ ...input, alwaysOn: undefined })}`;
  return (await hmacHex(env.SIGNING_KEY, text)).slice(0, FINGERPRINT_LENGTH);
}
