/** Later than this, a date has no ISO form of four digits. */
const LAST_DATE_MS = Date.UTC(9999, 0);

/** The earliest of these times, as a grant states it. Nothing if none is given, or ever comes. */
export function earliestEnd(...timesMs: (number | undefined)[]): string | undefined {
  const endMs = Math.min(...timesMs.map((atMs) => atMs ?? LAST_DATE_MS));
  return endMs < LAST_DATE_MS ? new Date(endMs).toISOString() : undefined;
}
