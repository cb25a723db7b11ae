// Keeps an app's channels in step with a directory.
import { setTimeout as sleep } from 'node:timers/promises';
import { EXIT, exitCodeOf } from '../exit-codes.ts';
import { DirectorySurvey } from './directory-survey.ts';
import type { Importer, ImportOutcome } from './importer.ts';

const LOOK_MS = 250;
/** With no change to any file: in case the server's side has changed, and after it could not be reached. */
const COMPARE_MS = { usual: 30_000, failed: 2_000 } as const;

export interface WatchOptions {
  readonly directory: string;
  readonly importer: Importer;
  readonly signal: AbortSignal;
  /** Not for what it has said before of the same file. */
  onOutcome(outcome: ImportOutcome): void;
  /** The directory or the server is out of reach. It goes on trying. */
  onTrouble(message: string): void;
  explain(error: unknown): unknown;
}

/** Until the signal. It throws only if its key is refused, or for a fault in this program. */
export async function watchDirectory(options: WatchOptions): Promise<void> {
  const { directory, importer, signal, onOutcome, onTrouble, explain } = options;
  const survey = new DirectorySurvey(directory);
  /** By file, what was last said of it. */
  const said = new Map<string, string>();
  let last: { stamp?: string; trouble?: string; dueAtMs: number } = { dueAtMs: 0 };

  const tell = (outcome: ImportOutcome): void => {
    const gist = outcome.result === 'failed' ? outcome.detail : 'in force';
    const isNews = said.get(outcome.file) !== gist || !['unchanged', 'failed'].includes(outcome.result);
    if (isNews) onOutcome(outcome);
    said.set(outcome.file, gist);
  };
  while (!signal.aborted) {
    try {
      const found = survey.look(performance.now());
      const { settled, unsettled, stamp } = found;
      if (stamp !== last.stamp || performance.now() >= last.dueAtMs) {
        for await (const outcome of importer.import(settled, found)) tell(outcome);
        for (const file of said.keys()) if (!settled.includes(file) && !unsettled.includes(file)) said.delete(file);
        last = { stamp, dueAtMs: performance.now() + COMPARE_MS.usual };
      }
    } catch (thrown) {
      const error = explain(thrown);
      if ((exitCodeOf(error) ?? EXIT.refused) === EXIT.refused) throw error;
      const { message } = error as Error;
      if (message !== last.trouble) onTrouble(message);
      last = { trouble: message, dueAtMs: 0 };
    }
    await sleep(last.trouble ? COMPARE_MS.failed : LOOK_MS, undefined, { signal }).catch(() => {});
  }
}
