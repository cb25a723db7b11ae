// As much of XML 1.0 as a file of settings needs: elements and their text. Attributes are passed over.

const MAX_DEPTH = 32;
const ENTITIES = new Map(Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }));
const NAME = String.raw`[\p{L}_][\p{L}\p{N}_.:-]*`;
const START_TAG = new RegExp(String.raw`<(${NAME})(?:\s+${NAME}\s*=\s*(?:"[^<"]*"|'[^<']*'))*\s*(/?)>`, 'uy');
const END_TAG = new RegExp(String.raw`</(${NAME})\s*>`, 'uy');
/** What runs from one mark to another, with no markup inside. */
const SECTIONS = [
  { opening: '<!--', closing: '-->', noun: 'comment' },
  { opening: '<![CDATA[', closing: ']]>', noun: 'CDATA section', isText: true },
  { opening: '<?', closing: '?>', noun: 'declaration' },
  { opening: '<!DOCTYPE', closing: '>', noun: 'DOCTYPE' },
];

export interface XmlElement {
  /** Without the prefix of its namespace. */
  readonly name: string;
  readonly line: number;
  readonly children: XmlElement[];
  /** Its own, and not that of its children. */
  text: string;
}

/** What is wrong at one line of a document. */
export class XmlError extends Error {
  override readonly name = 'XmlError';
  readonly line: number;

  constructor(line: number, message: string) {
    super(message);
    this.line = line;
  }
}

/** Returns the root, or throws an `XmlError`. No entity is expanded but XML's own five, and nothing is fetched. */
export function parseXml(source: string): XmlElement {
  const document: XmlElement = { name: '', line: 1, children: [], text: '' };
  const open: { tag: string; element: XmlElement }[] = [];
  let [at, line] = [0, 1];
  const take = (end: number): string => {
    const taken = source.slice(at, end);
    at = end;
    line += linesIn(taken);
    return taken;
  };
  const match = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    return pattern.exec(source);
  };

  while (at < source.length) {
    const { tag, element: parent = document } = open.at(-1) ?? {};
    const from = line;
    const section = SECTIONS.find(({ opening }) => source.startsWith(opening, at));
    const [start, end] = [match(START_TAG), match(END_TAG)];
    if (section) {
      const { opening, closing, noun, isText } = section;
      const last = source.indexOf(closing, at + opening.length);
      if (last < 0) throw new XmlError(from, `this ${noun} never ends. It needs "${closing}"`);
      const inside = take(last + closing.length).slice(opening.length, -closing.length);
      if (isText) parent.text += inside;
      if (noun === 'DOCTYPE' && inside.includes('['))
        throw new XmlError(from, 'the declarations of a DOCTYPE are not read. Remove it, and write its entities out');
    } else if (start) {
      const [whole, name = '', isEmpty] = start;
      if (!tag && parent.children.length > 0) throw new XmlError(from, `<${name}> follows the end of the document`);
      if (open.length >= MAX_DEPTH) throw new XmlError(from, `elements are nested over ${MAX_DEPTH} deep`);
      const element: XmlElement = { name: name.slice(name.indexOf(':') + 1), line, children: [], text: '' };
      parent.children.push(element);
      if (!isEmpty) open.push({ tag: name, element });
      take(at + whole.length);
    } else if (end) {
      const expected = tag ? `<${tag}> of line ${parent.line} is still open` : 'it was never opened';
      if (end[1] !== tag) throw new XmlError(from, `</${end[1]}> is out of place: ${expected}`);
      open.pop();
      take(at + end[0].length);
    } else if (source[at] === '<') {
      const cure = source.includes('>', at) ? 'In text, write "<" as "&lt;"' : 'The file seems to be cut short';
      throw new XmlError(from, `this is not a whole tag. ${cure}`);
    } else {
      const next = source.indexOf('<', at);
      const text = take(next < 0 ? source.length : next);
      // DOS ended a file with Ctrl-Z.
      const stray = tag ? -1 : text.replaceAll('\u001A', ' ').search(/\S/);
      if (stray >= 0) throw new XmlError(from + linesIn(text.slice(0, stray)), 'there is text outside the XML');
      parent.text += withoutEntities(text, from);
    }
  }
  const unclosed = open.at(-1);
  if (unclosed) {
    throw new XmlError(unclosed.element.line, `<${unclosed.tag}> is never closed. The file seems to be cut short`);
  }
  if (!document.children[0]) throw new XmlError(1, 'there is no XML in it');
  return document.children[0];
}

/** An "&" that begins no entity stands for itself, as people mean it. */
function withoutEntities(text: string, line: number): string {
  return text.replace(/&(#?\w{1,32});/g, (entity: string, name: string, at: number) => {
    const code = /^#(\d+|x[\da-f]+)$/i.test(name) ? Number(`0${name.slice(1)}`) : 0;
    const character = code > 0 && code <= 0x10ffff ? String.fromCodePoint(code) : ENTITIES.get(name);
    if (character !== undefined) return character;
    throw new XmlError(line + linesIn(text.slice(0, at)), `${entity} is not one of XML's entities. Write it out`);
  });
}

function linesIn(text: string): number {
  return text.split('\n').length - 1;
}
