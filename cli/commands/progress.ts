import { megabytes } from './output.ts';

const REDRAW_MS = 100;
const WIDEST_BAR = 40;

/** A bar on a terminal. Anywhere else it shows nothing. */
export class ProgressBar {
  readonly #total: number;
  readonly #terminal: NodeJS.WriteStream;
  readonly #startedAtMs = performance.now();
  #drawnAtMs = Number.NEGATIVE_INFINITY;
  #done = 0;

  constructor(totalBytes: number, terminal: NodeJS.WriteStream = process.stderr) {
    this.#total = totalBytes;
    this.#terminal = terminal;
  }

  add(bytes: number): void {
    this.#done += bytes;
    const nowMs = performance.now();
    if (!this.#terminal.isTTY || (nowMs - this.#drawnAtMs < REDRAW_MS && this.#done < this.#total)) return;
    this.#drawnAtMs = nowMs;
    const share = Math.min(1, this.#done / this.#total);
    const perSecond = (1000 * this.#done) / Math.max(1, nowMs - this.#startedAtMs);
    const figures = `${`${Math.floor(100 * share)}`.padStart(3)}% of ${megabytes(this.#total)}, ${megabytes(perSecond)}/s`;
    const width = Math.max(0, Math.min(WIDEST_BAR, (this.#terminal.columns || 80) - figures.length - 8));
    this.#terminal.write(`\r[${'#'.repeat(Math.floor(share * width)).padEnd(width)}] ${figures}\x1b[K`);
  }

  close(): void {
    if (Number.isFinite(this.#drawnAtMs)) this.#terminal.write('\n');
  }
}
