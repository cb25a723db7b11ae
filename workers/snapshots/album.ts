import type { Params } from '../../shared/link.ts';
import { type Outcome, settle } from '../../shared/refusal.ts';
import { MAX_SNAPSHOT_WAIT_MS, notLive } from '../../shared/snapshots.ts';
import type { Env } from '../env.ts';
import { askRelay } from '../objects/relays.ts';

/** Sizes that are kept at once. A request for yet another width gets the picture whole, or as its rendition has it. */
export const MAX_SIZES = 8;
/** For a keyframe, and then for a turn to resize. */
const TIMEOUT_MS = 2 * MAX_SNAPSHOT_WAIT_MS + 5_000;

export interface Snapshot {
  readonly jpeg: Uint8Array<ArrayBuffer>;
  readonly capturedAtMs: number;
  readonly expiresAtMs: number;
}

/** One stream's fresh snapshots, in its object, so that each crosses the relay's link once however many ask for it. */
export class Album {
  readonly #env: Env;
  readonly #snapshots = new Map<string, Promise<Outcome<Snapshot>>>();

  constructor(env: Env) {
    this.#env = env;
  }

  /** `relayId` is that of the relay that has the stream's name. */
  take(relayId: string | undefined, asked: Params<'stream.snapshot'>): Promise<Outcome<Snapshot>> {
    const keyOf = ({ rendition, width }: typeof asked): string => JSON.stringify([relayId, rendition?.video, width]);
    const hasRoom = this.#snapshots.has(keyOf(asked)) || this.#snapshots.size < MAX_SIZES;
    const params = hasRoom ? asked : { ...asked, width: undefined };
    const key = keyOf(params);
    const known = this.#snapshots.get(key);
    if (known) return known;
    const taken = settle(() => this.#fetch(relayId, params));
    const forget = (): void => void this.#snapshots.delete(key);
    this.#snapshots.set(key, taken);
    taken.then(
      (outcome) => (outcome.ok ? setTimeout(forget, outcome.value.expiresAtMs - Date.now()) : forget()),
      forget,
    );
    return taken;
  }

  async #fetch(relayId: string | undefined, params: Params<'stream.snapshot'>): Promise<Snapshot> {
    if (!relayId) throw notLive(params.path);
    const { base64, capturedAtMs, freshForMs } = await askRelay(
      this.#env,
      relayId,
      'stream.snapshot',
      params,
      TIMEOUT_MS,
    );
    return { jpeg: Uint8Array.fromBase64(base64), capturedAtMs, expiresAtMs: Date.now() + freshForMs };
  }
}
