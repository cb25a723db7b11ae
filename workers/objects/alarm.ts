import { Turns } from './turns.ts';

/** An object has one alarm, so it is set for the earliest need, and each need sets it again when it rings. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  /** Needs that arise in one tick would all read the same time, and the last to write would win. */
  readonly #turns = new Turns();

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  ringBy(atMs: number): Promise<void> {
    return this.#turns.take(async () => {
      const setForMs = await this.#storage.getAlarm();
      if (setForMs === null || atMs < setForMs) await this.#storage.setAlarm(atMs);
    });
  }
}
