// Where a viewer who wants to go back can be served from.
import { Failure } from '../../session/keep-trying.ts';
import { type Origin, openPlaylist, reachOf } from './playlists.ts';
import type { Plan } from './use-hls.ts';

export interface Find {
  /** Nothing if it cannot be played. */
  readonly plan?: Plan;
  readonly reachSeconds: number;
  readonly failure?: Failure;
}

/** A window that is being kept answers at once. One that starts only now has nothing that is worth the wait. */
const LIVE_PATIENCE_MS = 1_000;
/** The viewer's own WebRTC session may be what is in the way. */
const CROWDED_REASONS = ['token-in-use', 'viewer-limit'];

export async function look(origin: Origin, behindSeconds: number): Promise<Find> {
  try {
    const playlist = await openPlaylist(origin);
    return { plan: { origin, behindSeconds, playlist }, reachSeconds: await reachOf(playlist.url).catch(() => 0) };
  } catch (error) {
    const failure = error instanceof Failure ? error : new Failure((error as Error).message);
    const isCrowded = origin === 'live' && CROWDED_REASONS.includes(failure.reason);
    return isCrowded ? { plan: { origin, behindSeconds }, reachSeconds: behindSeconds } : { reachSeconds: 0, failure };
  }
}

/** The live window if it reaches, since that has every quality, and otherwise whichever reaches further. */
export async function findPast(behindSeconds: number): Promise<{ best: Find; recording: Find }> {
  const looking = look('live', behindSeconds);
  const recording = await look('recording', behindSeconds);
  const impatience = new Promise<undefined>((resolve) => setTimeout(resolve, LIVE_PATIENCE_MS));
  const live = await (recording.reachSeconds >= behindSeconds ? Promise.race([looking, impatience]) : looking);
  if (live && live.reachSeconds >= Math.min(behindSeconds, recording.reachSeconds)) return { best: live, recording };
  void looking.then(({ plan }) => plan?.playlist?.close());
  return { best: recording, recording };
}
