import type { ByteReader } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { type AmfBudget, type AmfValue, ReferenceTable, readDouble } from './amf.ts';

/** AMF3 §3.1. */
const MARKER = {
  undefined: 0,
  null: 1,
  false: 2,
  true: 3,
  integer: 4,
  double: 5,
  string: 6,
  xmlDocument: 7,
  date: 8,
  array: 9,
  object: 10,
  xml: 11,
} as const;

interface Traits {
  readonly sealedNames: readonly string[];
  readonly dynamic: boolean;
}

type Entry = [name: string, value: AmfValue];

/** Reads values of AMF3, short of the types that no command needs: bytes, vectors, dictionaries, externalizables. */
export class Amf3Reader {
  readonly #reader: ByteReader;
  readonly #budget: AmfBudget;
  readonly #strings = new ReferenceTable<string>();
  readonly #traits = new ReferenceTable<Traits>();
  readonly #objects = new ReferenceTable<AmfValue>();

  constructor(reader: ByteReader, budget: AmfBudget) {
    this.#reader = reader;
    this.#budget = budget;
  }

  read(): AmfValue {
    return this.#budget.spend(() => this.#readAfter(this.#reader.uint(1)));
  }

  #readAfter(marker: number): AmfValue {
    switch (marker) {
      case MARKER.undefined:
        return undefined;
      case MARKER.null:
        return null;
      case MARKER.false:
      case MARKER.true:
        return marker === MARKER.true;
      case MARKER.integer:
        return (this.#readU29() << 3) >> 3;
      case MARKER.double:
        return readDouble(this.#reader);
      case MARKER.string:
        return this.#readString();
      case MARKER.xmlDocument:
      case MARKER.xml:
        return this.#readOrRecall((length) => this.#reader.bytes(length).toString());
      case MARKER.date:
        return this.#readOrRecall(() => readDouble(this.#reader));
      case MARKER.array:
        return this.#readOrRecall((count) => this.#readArray(count));
      case MARKER.object:
        return this.#readOrRecall((flags) => this.#readObject(flags));
      default:
        throw new MalformedError(`the AMF3 marker ${marker} is not supported`);
    }
  }

  /** §1.3.1: seven bits from each of up to three bytes, and all eight from a fourth. */
  #readU29(): number {
    let value = 0;
    for (let place = 0; place < 3; place++) {
      const byte = this.#reader.uint(1);
      value = (value << 7) | (byte & 0x7f);
      if (byte < 0x80) return value;
    }
    return (value << 8) | this.#reader.uint(1);
  }

  /** §1.3.2. The empty string takes no place in the table. */
  #readString(): string {
    const header = this.#readU29();
    if ((header & 1) === 0) return this.#strings.get(header >> 1) ?? '';
    return header === 1 ? '' : this.#strings.add(() => this.#reader.bytes(header >> 1).toString());
  }

  #readOrRecall(read: (header: number) => AmfValue): AmfValue {
    const header = this.#readU29();
    return header & 1 ? this.#objects.add(() => read(header >> 1)) : this.#objects.get(header >> 1);
  }

  /** §3.11. An array that has named members becomes an object. */
  #readArray(count: number): AmfValue {
    const named = this.#readNamed();
    const items: AmfValue[] = [];
    while (items.length < count) items.push(this.read());
    return named.length > 0 ? Object.fromEntries([...items.entries(), ...named]) : items;
  }

  /** §3.12. */
  #readObject(flags: number): AmfValue {
    const traits = flags & 1 ? this.#traits.add(() => this.#readTraits(flags >> 1)) : this.#traits.get(flags >> 1);
    const sealed = traits?.sealedNames.map((name): Entry => [name, this.read()]) ?? [];
    return Object.fromEntries([...sealed, ...(traits?.dynamic ? this.#readNamed() : [])]);
  }

  #readTraits(flags: number): Traits {
    if (flags & 1) throw new MalformedError('an externalizable AMF3 object is not supported');
    // The name of the class.
    this.#readString();
    const sealedNames: string[] = [];
    while (sealedNames.length < flags >> 2) sealedNames.push(this.#budget.spend(() => this.#readString()));
    return { sealedNames, dynamic: (flags & 2) !== 0 };
  }

  #readNamed(): Entry[] {
    const entries: Entry[] = [];
    for (let name = this.#readString(); name !== ''; name = this.#readString()) entries.push([name, this.read()]);
    return entries;
  }
}
