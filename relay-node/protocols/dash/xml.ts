type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

/** `children` are markup already. An attribute without a value is left out. */
export function element(name: string, attributes: Attributes, ...children: string[]): string {
  const given = Object.entries(attributes).filter(([, value]) => value !== undefined);
  const start = [name, ...given.map(([key, value]) => `${key}="${escaped(`${value}`)}"`)].join(' ');
  return children.length > 0 ? `<${start}>\n${children.join('\n')}\n</${name}>` : `<${start}/>`;
}

export function textElement(name: string, text: string): string {
  return `<${name}>${escaped(text)}</${name}>`;
}

function escaped(text: string): string {
  return text.replace(/\p{Cc}/gu, ' ').replace(/[&<>"]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}
