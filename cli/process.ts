// What every long-running command needs of its process.
import { type Logger, pino } from 'pino';

/** JSON lines on standard error, so that standard output holds only what is meant for a person. */
export function createLog(level: string): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: null, formatters, timestamp: pino.stdTimeFunctions.isoTime }, process.stderr);
}

/** The handlers stay, because a terminal and npm each deliver the same Ctrl-C. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve());
  });
}
