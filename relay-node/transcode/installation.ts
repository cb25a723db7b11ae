import { createRequire } from 'node:module';
import type { Logger } from 'pino';
import { nowMs } from '../net/clock.ts';
import { Child, TRANSCODER } from './child-process.ts';

/** So a repair needs no restart of the relay, and a busy one starts few processes in vain. */
const RECHECK_MS = 10_000;
const INSTALL = 'Run "npm install --include=optional --ignore-scripts" where Millrace is installed.';
const ABSENT = `Transcoding needs the optional package node-av, which is not installed. ${INSTALL}`;
const PLATFORMS = 'Its binaries are for Linux with glibc, macOS and Windows, on x64 and arm64.';

/** Whether node-av is there and loads. A child tries it, since a binary that does not suit the machine may crash. */
export class Installation {
  /** The first check is over. */
  readonly checked: Promise<void>;
  readonly #log: Logger;
  readonly #patienceMs: number;
  #fault: string | undefined;
  #checkedAtMs = 0;
  #endCheck: (() => void) | undefined;
  #isClosed = false;

  constructor(log: Logger, patienceMs: number) {
    this.#log = log;
    this.#patienceMs = patienceMs;
    this.checked = this.#check();
  }

  /** What is missing and how to get it, as far as is known. */
  fault(): string | undefined {
    const isDue = !this.#endCheck && !this.#isClosed && nowMs() - this.#checkedAtMs > RECHECK_MS;
    if (this.#fault && isDue) void this.#check();
    return this.#fault;
  }

  close(): void {
    this.#isClosed = true;
    this.#endCheck?.();
  }

  async #check(): Promise<void> {
    if (!isInstalled()) return this.#conclude(ABSENT);
    const { promise, resolve } = Promise.withResolvers<void>();
    const conclude = (fault?: string): void => {
      this.#endCheck?.();
      this.#conclude(fault);
    };
    const onEnd = (cause: string): void =>
      conclude(`The package node-av is installed, but the process that loads it ${cause}. ${PLATFORMS} ${INSTALL}`);
    const child = new Child(TRANSCODER, { onReady: conclude, onEnd }, this.#patienceMs);
    this.#endCheck = () => {
      this.#endCheck = undefined;
      child.close();
      resolve();
    };
    return promise;
  }

  #conclude(fault: string | undefined): void {
    if (fault && fault !== this.#fault) this.#log.warn({ obstacle: fault }, 'cannot transcode');
    this.#fault = fault;
    this.#checkedAtMs = nowMs();
  }
}

function isInstalled(): boolean {
  try {
    return !!createRequire(import.meta.url).resolve('node-av');
  } catch {
    return false;
  }
}
