import { ByteReader, uint, vector } from '../bytes.ts';
import { MalformedError } from '../malformed.ts';
import { AmfBudget, type AmfObject, type AmfValue, isList, MAX_AMF_BYTES, ReferenceTable, readDouble } from './amf.ts';
import { Amf3Reader } from './amf3.ts';

/** AMF0 §2.1. */
const MARKER = {
  number: 0,
  boolean: 1,
  string: 2,
  object: 3,
  null: 5,
  undefined: 6,
  reference: 7,
  ecmaArray: 8,
  objectEnd: 9,
  strictArray: 10,
  date: 11,
  longString: 12,
  unsupported: 13,
  xmlDocument: 15,
  typedObject: 16,
  avmplusObject: 17,
} as const;
const MAX_SHORT_STRING_BYTES = 0xffff;

export function parseAmf0(bytes: Buffer): AmfValue[] {
  if (bytes.length > MAX_AMF_BYTES) throw new MalformedError(`more than ${MAX_AMF_BYTES} bytes of AMF`);
  const reader = new ByteReader(bytes);
  const values = new Amf0Reader(reader);
  return reader.each(() => values.read());
}

class Amf0Reader {
  readonly #reader: ByteReader;
  readonly #budget = new AmfBudget();
  readonly #objects = new ReferenceTable<AmfValue>();
  /** Its references reach across the values of a message (AMF3 §4.1). */
  readonly #amf3: Amf3Reader;

  constructor(reader: ByteReader) {
    this.#reader = reader;
    this.#amf3 = new Amf3Reader(reader, this.#budget);
  }

  read(marker: number = this.#reader.uint(1)): AmfValue {
    return this.#budget.spend(() => this.#readAfter(marker));
  }

  #readAfter(marker: number): AmfValue {
    const reader = this.#reader;
    switch (marker) {
      case MARKER.number:
        return readDouble(reader);
      case MARKER.boolean:
        return reader.uint(1) !== 0;
      case MARKER.string:
        return reader.vector(2).toString();
      case MARKER.longString:
      case MARKER.xmlDocument:
        return reader.bytes(reader.uint(4)).toString();
      case MARKER.null:
        return null;
      case MARKER.undefined:
      case MARKER.unsupported:
        return undefined;
      case MARKER.date:
        // The last two bytes are a time zone, which is reserved (§2.13).
        return reader.bytes(10).readDoubleBE();
      case MARKER.reference:
        return this.#objects.get(reader.uint(2));
      case MARKER.object:
        return this.#objects.add(() => this.#readProperties());
      case MARKER.typedObject:
        reader.vector(2);
        return this.#objects.add(() => this.#readProperties());
      case MARKER.ecmaArray:
        // Encoders get the count wrong, so only the end marker is believed.
        reader.uint(4);
        return this.#objects.add(() => this.#readProperties());
      case MARKER.strictArray:
        return this.#objects.add(() => this.#readItems(reader.uint(4)));
      case MARKER.avmplusObject:
        return this.#amf3.read();
      default:
        throw new MalformedError(`the AMF0 marker ${marker} is unknown`);
    }
  }

  /** The end of the message does for a missing end marker. */
  #readProperties(): AmfObject {
    const entries: [string, AmfValue][] = [];
    while (this.#reader.remaining > 0) {
      const name = this.#reader.vector(2).toString();
      const marker = this.#reader.uint(1);
      if (marker === MARKER.objectEnd) break;
      entries.push([name, this.read(marker)]);
    }
    return Object.fromEntries(entries);
  }

  #readItems(count: number): AmfValue[] {
    const items: AmfValue[] = [];
    while (items.length < count) items.push(this.read());
    return items;
  }
}

export function serializeAmf0(...values: AmfValue[]): Buffer {
  return Buffer.concat(values.flatMap(piecesOf));
}

export function serializeEcmaArray(properties: AmfObject): Buffer {
  const count = uint(4, Object.keys(properties).length);
  return Buffer.concat([Buffer.of(MARKER.ecmaArray), count, ...piecesOfProperties(properties)]);
}

function piecesOf(value: AmfValue): Buffer[] {
  if (value === null) return [Buffer.of(MARKER.null)];
  if (value === undefined) return [Buffer.of(MARKER.undefined)];
  if (typeof value === 'boolean') return [Buffer.of(MARKER.boolean, Number(value))];
  if (typeof value === 'number') {
    const bytes = Buffer.alloc(9, MARKER.number);
    bytes.writeDoubleBE(value, 1);
    return [bytes];
  }
  if (typeof value === 'string') {
    const text = Buffer.from(value);
    return text.length > MAX_SHORT_STRING_BYTES
      ? [Buffer.of(MARKER.longString), uint(4, text.length), text]
      : [Buffer.of(MARKER.string), vector(2, text)];
  }
  if (isList(value)) return [Buffer.of(MARKER.strictArray), uint(4, value.length), ...value.flatMap(piecesOf)];
  return [Buffer.of(MARKER.object), ...piecesOfProperties(value)];
}

function piecesOfProperties(properties: AmfObject): Buffer[] {
  return [
    ...Object.entries(properties).flatMap(([name, value]) => [vector(2, Buffer.from(name)), ...piecesOf(value)]),
    uint(3, MARKER.objectEnd),
  ];
}
