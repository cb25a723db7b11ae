// What a relay and the edge tell each other so that a fleet needs no configuration.
import { z } from 'zod';

/**
 * Each side says which version of the link it has, and sends only what the other knows. One that says nothing has 1.
 * Version 2 adds credentials, loads, the cascade and draining. Version 3 adds playlists.
 */
export const LINK_VERSION = 3;
/** On the upgrade request. The edge gives its own in `relay.welcome`. */
export const LINK_VERSION_HEADER = 'Millrace-Link';

export const CREDENTIAL_PREFIX = 'mrr_';

export const MAX_WORKERS = 64;
const WORKER_SUFFIX = /(--w\d{1,2})+$/;

/** Each worker of a machine is a relay of its own. The first has the machine's id. */
export function idOfWorker(machine: string, worker: number): string {
  return worker === 1 ? machine : `${machine}--w${worker}`;
}

export function machineOf(relayId: string): string {
  return relayId.replace(WORKER_SUFFIX, '');
}

/** By its own id, or its machine's. */
export function isAmongRelays(relayId: string, ids: readonly string[]): boolean {
  return ids.includes(relayId) || ids.includes(machineOf(relayId));
}

export const MAX_DRAIN_SECONDS = 24 * 3600;
export const drainSecondsSchema = z.int().min(0).max(MAX_DRAIN_SECONDS);

export const regionSchema = z
  .string()
  .regex(/^[A-Za-z0-9][A-Za-z0-9_.-]{0,31}$/, 'must be 1 to 32 letters, digits, "_", "." or "-"');

const degreesUpTo = (most: number): z.ZodNumber => z.number(`must be from -${most} to ${most}`).min(-most).max(most);

export const positionSchema = z.object({
  latitude: degreesUpTo(90),
  longitude: degreesUpTo(180),
});
export type Position = z.infer<typeof positionSchema>;

/** How long a relay leaves between its loads, and between its batches of events, so that all together stay few. */
export function reportIntervalMs(fleetSize: number): number {
  return 5 * 2 ** Math.ceil(Math.log2(Math.max(16, fleetSize)));
}
