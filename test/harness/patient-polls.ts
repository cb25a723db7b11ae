// Set-up that has a wait look less often the longer it lasts. One that asks the API twenty times a second takes a
// quarter of a core from the tests beside it. A wait that names its interval keeps to that.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, vi } from 'vitest';

const EAGER_MS = 400;
/** Of the time that has passed since, so a wait ends at most that much late. */
const SHARE = 0.1;
const MAX_PAUSE_MS = 250;

const { poll } = expect;
expect.poll = (look, options) => {
  if (options?.interval !== undefined || vi.isFakeTimers()) return poll(look, options);
  const startedAtMs = performance.now();
  return poll(async (...args) => {
    const pauseMs = Math.min(MAX_PAUSE_MS, SHARE * (performance.now() - startedAtMs - EAGER_MS));
    if (pauseMs > 0) await sleep(pauseMs);
    return look(...args);
  }, options);
};
