import { type XmlElement, XmlError } from './xml.ts';

const BOOLEANS = new Map(Object.entries({ true: true, yes: true, 1: true, false: false, no: false, 0: false }));

/** The children of one element, by name in any case. It remembers which were read, so that none is lost unremarked. */
export class Fields {
  readonly #element: XmlElement;
  readonly #read: Set<XmlElement>;

  constructor(element: XmlElement, read = new Set<XmlElement>()) {
    this.#element = element;
    this.#read = read;
  }

  get line(): number {
    return this.#element.line;
  }

  /** At any depth, outermost only. */
  get unread(): XmlElement[] {
    const within = ({ children }: XmlElement): XmlElement[] =>
      children.flatMap((child) => (this.#read.has(child) ? within(child) : child));
    return within(this.#element);
  }

  all(name: string): Fields[] {
    const found = this.#element.children.filter((child) => child.name.toLowerCase() === name.toLowerCase());
    for (const child of found) this.#read.add(child);
    return found.map((child) => new Fields(child, this.#read));
  }

  find(name: string): Fields | undefined {
    const [first, second] = this.all(name);
    return second ? second.fail(`<${this.#element.name}> has <${name}> twice`) : first;
  }

  require(name: string): Fields {
    return this.find(name) ?? this.fail(`<${this.#element.name}> needs <${name}>`);
  }

  /** Nothing if it is absent or empty. */
  text(name: string): string | undefined {
    const child = this.find(name);
    const text = child ? child.#element.text.trim() : '';
    if (text.includes('\uFFFD')) child?.fail('this is not UTF-8 or UTF-16 text. Save the file as UTF-8');
    return text || undefined;
  }

  requireText(name: string): string {
    return this.text(name) ?? this.require(name).fail(`<${name}> is empty`);
  }

  number(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : this.require(name).fail(`<${name}> must be a plain number`);
  }

  boolean(name: string): boolean | undefined {
    const text = this.text(name)?.toLowerCase();
    return text === undefined
      ? text
      : (BOOLEANS.get(text) ?? this.require(name).fail(`<${name}> must be true or false`));
  }

  fail(message: string): never {
    throw new XmlError(this.line, message);
  }
}
