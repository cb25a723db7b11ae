/** Something that runs on for a moment after it was last wanted. */
export interface Lingering {
  lingering?: NodeJS.Timeout;
}

export function linger(running: Lingering, isWanted: boolean, forMs: number, end: () => void): void {
  if (isWanted) clearTimeout(running.lingering);
  running.lingering = isWanted ? undefined : (running.lingering ?? setTimeout(end, forMs));
}
