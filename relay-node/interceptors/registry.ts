import type { InterceptorFactory } from './interceptor.ts';

/** Named factories in order. In every flow, the first one added sees a packet first. */
export class InterceptorRegistry implements Iterable<readonly [string, InterceptorFactory]> {
  readonly #entries: (readonly [string, InterceptorFactory])[] = [];

  /** Adds a factory at the end, or in front of the one named `before`. */
  add(name: string, factory: InterceptorFactory, { before }: { before?: string } = {}): this {
    if (this.has(name)) throw new Error(`an interceptor is already named "${name}"`);
    this.#entries.splice(before === undefined ? this.#entries.length : this.#positionOf(before), 0, [name, factory]);
    return this;
  }

  has(name: string): boolean {
    return this.#entries.some(([taken]) => taken === name);
  }

  remove(name: string): this {
    this.#entries.splice(this.#positionOf(name), 1);
    return this;
  }

  [Symbol.iterator](): Iterator<readonly [string, InterceptorFactory]> {
    return this.#entries[Symbol.iterator]();
  }

  #positionOf(name: string): number {
    const position = this.#entries.findIndex(([candidate]) => candidate === name);
    if (position >= 0) return position;
    throw new Error(`no interceptor is named "${name}"; there are ${this.#entries.map(([known]) => known).join(', ')}`);
  }
}
