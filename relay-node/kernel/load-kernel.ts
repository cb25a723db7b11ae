import { existsSync } from 'node:fs';
import type { Logger } from 'pino';
import { createNativeKernel, NATIVE_KERNEL_FILE } from './native-kernel.ts';
import { createPortableKernel } from './portable-kernel.ts';
import type { SendKernel } from './send-kernel.ts';

/** The native kernel if it is wanted and loads; otherwise its twin, with a warning that says why. */
export function loadKernel(wanted: SendKernel['sendPath'], log: Logger): SendKernel {
  if (wanted === 'portable') return createPortableKernel();
  try {
    return createNativeKernel();
  } catch (error) {
    const cause = existsSync(NATIVE_KERNEL_FILE)
      ? String(error)
      : 'it was not built, which takes Linux and a C compiler';
    log.warn({ cause }, 'the native send kernel is unavailable; the portable one costs far more CPU for each viewer');
    return createPortableKernel();
  }
}
