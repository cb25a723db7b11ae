// From a template to the name of a file under the recording directory. Only the template can make a directory level;
// whatever is put into it stays within one.
import { splitPath } from '../stream-path.ts';

export const DEFAULT_TEMPLATE = '{path}/{time}_{index}';
export const MAX_TEMPLATE_LENGTH = 200;
const MAX_LEVELS = 8;
/** Of UTF-8. File systems take 255, and a suffix may be added. */
const MAX_LEVEL_BYTES = 200;
/** R2 takes keys of 1,024 bytes. */
const MAX_NAME_BYTES = 900;
const VARIABLE = /\{([^{}]*)\}/g;
const UNSAFE = /[^\p{L}\p{M}\p{N}_.-]/gu;

export const BUILT_IN_VARIABLES = ['path', 'vhost', 'app', 'stream', 'id', 'index', 'date', 'time', 'start'] as const;

export interface NameFacts {
  readonly path: string;
  readonly id: string;
  readonly index: number;
  /** Of this file, and of its recording. */
  readonly timeMs: number;
  readonly startMs: number;
  readonly labels: Readonly<Record<string, string>>;
}

/** What is wrong with it, if anything. */
export function faultInTemplate(template: string, labels: NameFacts['labels']): string | undefined {
  const known: string[] = [...BUILT_IN_VARIABLES, ...Object.keys(labels)];
  const unknown = Array.from(template.matchAll(VARIABLE), ([, name = '']) => name).find(
    (name) => !known.includes(name),
  );
  if (unknown !== undefined)
    return `${JSON.stringify(`{${unknown}}`)} is not a label, nor one of ${BUILT_IN_VARIABLES.join(', ')}`;
  const levels = template.replace(VARIABLE, 'x').split('/');
  if (levels.some((level) => level === '' || level.startsWith('.'))) {
    return 'must stay inside the recording directory: no part of it may be empty or start with "."';
  }
  if (levels.some((level) => level.search(UNSAFE) >= 0))
    return 'may hold only letters, digits, "_", "-", ".", "/" and {variables}';
  return levels.length > MAX_LEVELS ? `may have at most ${MAX_LEVELS} levels` : undefined;
}

/** Without an extension. It is safe whatever the template, even one that has a fault. */
export function nameFrom(template: string, { path, id, index, timeMs, startMs, labels }: NameFacts): string {
  const time = stampOf(timeMs);
  const facts = {
    ...labels,
    ...splitPath(path),
    id,
    index: `${index}`,
    date: time.slice(0, 10),
    time,
    start: stampOf(startMs),
  };
  const values = new Map(Object.entries(facts));
  const filled = template.replace(VARIABLE, (_, name: string) =>
    name === 'path' ? path : (values.get(name) ?? '').replace(UNSAFE, '-'),
  );
  const levels = filled.split('/').map((level) => level.replace(UNSAFE, '-').replace(/^[.-]|\.$|^$/g, '_'));
  const room = bytesIn(filled) > MAX_NAME_BYTES ? Math.floor(MAX_NAME_BYTES / levels.length) - 1 : MAX_LEVEL_BYTES;
  return levels.map((level) => shortened(level, Math.min(room, MAX_LEVEL_BYTES))).join('/');
}

/** For a name that comes from elsewhere. */
export function staysInside(name: string): boolean {
  return name.split('/').every((level) => /^[^.]/.test(level) && level.search(UNSAFE) < 0);
}

/** Puts `suffix` before the extension. */
export function withSuffix(name: string, suffix: string): string {
  return name.replace(/(\.\w+)?$/, (extension) => `${suffix}${extension}`);
}

/** In UTC, and without colons, which Windows forbids. */
export function stampOf(unixMs: number): string {
  return new Date(unixMs).toISOString().slice(0, 19).replace('T', '_').replaceAll(':', '-');
}

function shortened(text: string, maxBytes: number): string {
  const letters = [...text].slice(0, maxBytes);
  while (bytesIn(letters.join('')) > maxBytes) letters.pop();
  return letters.join('');
}

function bytesIn(text: string): number {
  return new TextEncoder().encode(text).length;
}
