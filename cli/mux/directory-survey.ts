import { statSync } from 'node:fs';
import type { Pruning } from './importer.ts';
import { muxFilesIn } from './mux-file.ts';

/** A file is read once it has been left alone for the first, and is taken for deleted once it has been gone for the second. */
const SETTLE_MS = { present: 400, absent: 2_000 } as const;

export interface Survey extends Pruning {
  /** Those that can be read now. */
  readonly settled: readonly string[];
  /** Differs from the last one's whenever there may be something to do. */
  readonly stamp: string;
}

/** The .mux files of a directory, by looking again and again. Events do not cross network shares or all containers' mounts. */
export class DirectorySurvey {
  readonly #directory: string;
  /** By path. `stamp` is absent once the file is. */
  readonly #seen = new Map<string, { stamp: string | undefined; sinceMs: number }>();
  #firstLookMs: number | undefined;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Throws a `UsageError` if the directory cannot be read, which says nothing of its files. */
  look(nowMs: number): Survey {
    const stamps = new Map(muxFilesIn(this.#directory).map((file) => [file, stampOf(file)]));
    const [settled, unsettled]: [string[], string[]] = [[], []];
    for (const file of new Set([...stamps.keys(), ...this.#seen.keys()])) {
      const [stamp, known] = [stamps.get(file), this.#seen.get(file)];
      const sinceMs = known && known.stamp === stamp ? known.sinceMs : nowMs;
      this.#seen.set(file, { stamp, sinceMs });
      if (nowMs - sinceMs < SETTLE_MS[stamp ? 'present' : 'absent']) unsettled.push(file);
      else if (stamp) settled.push(file);
      else this.#seen.delete(file);
    }
    this.#firstLookMs ??= nowMs;
    const mayRemove = nowMs - this.#firstLookMs >= SETTLE_MS.absent;
    const stamp = JSON.stringify([settled.map((file) => [file, stamps.get(file)]), unsettled, mayRemove]);
    return { directory: this.#directory, settled, unsettled, mayRemove, stamp };
  }
}

function stampOf(file: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(file);
    return [ino, size, mtimeMs, ctimeMs].join();
  } catch {
    // Reading it will say why.
    return 'unreadable';
  }
}
