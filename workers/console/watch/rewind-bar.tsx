import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Rewind } from './use-rewind.ts';

const BACK_SECONDS = 10;
const STEP_SECONDS = 5;

/** Plain buttons and a plain slider, for the keyboard's sake. None is ever `disabled`, which would drop the focus. */
export function RewindBar({ rewind }: { rewind: Rewind }): JSX.Element {
  const { isLive, behindSeconds, reachSeconds, goBack, goLive } = rewind;
  const [dragged, setDragged] = useState<number>();
  const [lastReach, setLastReach] = useState<number>();
  // The slider stays through a change of playlist.
  const reach = reachSeconds ?? (isLive ? undefined : lastReach);
  const shown = dragged ?? (isLive ? 0 : behindSeconds);
  const commit = (seconds: number): void => {
    setDragged(undefined);
    setLastReach(reach);
    // One step from live is where HLS plays anyway.
    if (seconds > STEP_SECONDS) goBack(seconds);
    else if (isLive && seconds > 0) goBack(behindSeconds + BACK_SECONDS);
    else goLive();
  };
  return (
    <div class="rewind">
      <button type="button" name="back" class="plain" onClick={() => goBack(behindSeconds + BACK_SECONDS)}>
        Back {BACK_SECONDS} s
      </button>
      {reach !== undefined && reach >= BACK_SECONDS && (
        <input
          type="range"
          name="position"
          aria-label="Position"
          aria-valuetext={shown > 0 ? `${formatDuration(shown)} behind live` : 'Live'}
          min={-STEP_SECONDS * Math.floor(reach / STEP_SECONDS)}
          max={0}
          step={STEP_SECONDS}
          value={-STEP_SECONDS * Math.round(shown / STEP_SECONDS)}
          onInput={({ currentTarget }) => setDragged(-currentTarget.valueAsNumber)}
          onChange={({ currentTarget }) => commit(-currentTarget.valueAsNumber)}
        />
      )}
      {shown > 0 && <span class="behind">−{formatDuration(shown)}</span>}
      <button type="button" name="live" aria-disabled={isLive} onClick={() => isLive || goLive()}>
        Live
      </button>
    </div>
  );
}

/** Such as 0:35 or 1:02:35. */
function formatDuration(seconds: number): string {
  return new Date(1000 * Math.round(seconds))
    .toISOString()
    .slice(11, 19)
    .replace(/^(00:0?|0)/, '');
}
