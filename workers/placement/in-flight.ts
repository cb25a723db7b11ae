/** At most one piece of work under way for each key. Whoever asks meanwhile shares its outcome. */
export class InFlight<Value> {
  readonly #promises = new Map<string, Promise<Value>>();

  get(key: string): Promise<Value> | undefined {
    return this.#promises.get(key);
  }

  share(key: string, start: () => Promise<Value>): Promise<Value> {
    const promise = this.#promises.get(key) ?? start().finally(() => this.#promises.delete(key));
    this.#promises.set(key, promise);
    return promise;
  }
}
