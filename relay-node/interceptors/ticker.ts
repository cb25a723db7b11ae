/** Few enough that one tick does not hold up media, and enough that waking up is a small part of the cost. */
const TASKS_PER_TIMER = 64;

interface Group {
  readonly intervalMs: number;
  readonly tasks: Set<() => void>;
  readonly timer: NodeJS.Timeout;
}

/** Runs periodic tasks on shared timers, so that a thousand sessions do not wake the process a thousand times. */
export class Ticker {
  readonly #groups = new Set<Group>();

  /** `task` must not throw. Returns the function that stops it. */
  every(intervalMs: number, task: () => void): () => void {
    const group = this.#groupWithRoom(intervalMs);
    group.tasks.add(task);
    return () => {
      group.tasks.delete(task);
      if (group.tasks.size > 0) return;
      clearInterval(group.timer);
      this.#groups.delete(group);
    };
  }

  #groupWithRoom(intervalMs: number): Group {
    for (const group of this.#groups) {
      if (group.intervalMs === intervalMs && group.tasks.size < TASKS_PER_TIMER) return group;
    }
    const tasks = new Set<() => void>();
    const timer = setInterval(() => {
      for (const task of tasks) task();
    }, intervalMs);
    const group = { intervalMs, tasks, timer };
    this.#groups.add(group);
    return group;
  }
}
