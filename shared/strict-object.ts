import { z } from 'zod';

const MAX_QUOTED_LENGTH = 64;

/** An object that refuses a key it does not know, and suggests the nearest that it does. */
export function strictObject<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => (issue.code === 'unrecognized_keys' ? describeUnknown(issue.keys[0] ?? '', shape) : undefined),
  });
}

function describeUnknown(key: string, shape: z.ZodRawShape): string {
  const given = key.slice(0, MAX_QUOTED_LENGTH);
  const own = Object.keys(shape);
  // A key is often right, but one level too high.
  const nested = own.flatMap((name) => keysOf(shape[name]).map((inner) => `${name}.${inner}`));
  const [nearest] = [...own, ...nested]
    .map((name) => ({ name, distance: distanceBetween(given, name.slice(name.indexOf('.') + 1)) }))
    .filter(({ distance }) => distance <= given.length / 2)
    .sort((a, b) => a.distance - b.distance);
  const advice = nearest ? `Did you mean "${nearest.name}"?` : `The keys here are ${own.join(', ')}`;
  return `unknown key ${JSON.stringify(given)}. ${advice}`;
}

function keysOf(schema: unknown): string[] {
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodPrefault) return keysOf(schema.unwrap());
  return schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
}

/** The edit distance, regardless of case and separators. A name that is only cut short is one edit away. */
function distanceBetween(given: string, name: string): number {
  const [a = '', b = ''] = [given, name].map((text) => text.toLowerCase().replace(/[-_ ]/g, ''));
  if (a !== b && a.length >= 4 && b.startsWith(a)) return 1;
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (const [row, letter] of [...a].entries()) {
    const current = [row + 1];
    for (const [column, other] of [...b].entries()) {
      const replaced = (above[column] ?? 0) + (letter === other ? 0 : 1);
      current.push(Math.min(replaced, (above[column + 1] ?? 0) + 1, (current[column] ?? 0) + 1));
    }
    above = current;
  }
  return above[b.length] ?? 0;
}
